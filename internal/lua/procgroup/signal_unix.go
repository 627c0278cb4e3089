//go:build unix

package procgroup

import (
	"os"
	"syscall"
)

// Signalling fails only when the group is already gone, or is no longer ours to signal.

// Terminate sends TERM to the group.
func Terminate(leader *os.Process) { _ = syscall.Kill(-leader.Pid, syscall.SIGTERM) }

// Kill sends KILL to the group.
func Kill(leader *os.Process) { _ = syscall.Kill(-leader.Pid, syscall.SIGKILL) }

func exists(leader *os.Process) bool { return syscall.Kill(-leader.Pid, 0) == nil }

// ExitCode reports death by a signal as a shell does.
func ExitCode(state *os.ProcessState) int {
	if state != nil {
		if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
			return 128 + int(status.Signal())
		}
	}
	return state.ExitCode()
}
