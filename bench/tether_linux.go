package main

import (
	"os/exec"
	"syscall"
)

// tether gives cmd a process group of its own, which is killed as one, and has the
// kernel kill cmd should the bench itself be killed.
func tether(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
}
