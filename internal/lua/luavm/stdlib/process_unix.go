//go:build unix

package stdlib

import (
	"os"
	"os/exec"
	"syscall"
)

func shellCommand(command string) *exec.Cmd { return exec.Command("/bin/sh", "-c", command) }

// systemStatus returns what C's system does: 256 times the exit code, or the signal.
func systemStatus(state *os.ProcessState) int {
	if state == nil {
		return -1
	}
	return int(state.Sys().(syscall.WaitStatus))
}
