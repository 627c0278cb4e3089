//go:build unix

package stdlib

import (
	"os"
	"os/exec"
	"syscall"
)

func shellCommand(command string) *exec.Cmd {
	cmd := exec.Command("/bin/sh", "-c", command)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // so that killTree reaches what the shell starts
	return cmd
}

func killTree(p *os.Process) { _ = syscall.Kill(-p.Pid, syscall.SIGKILL) }

// systemStatus returns what C's system does: 256 times the exit code, or the signal.
func systemStatus(state *os.ProcessState) int {
	if state == nil {
		return -1
	}
	return int(state.Sys().(syscall.WaitStatus))
}
