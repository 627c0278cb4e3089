package rig

import (
	"os/exec"
	"syscall"
)

// dieWithParent leaves no node behind when a test run is killed or times out.
func dieWithParent(command *exec.Cmd) {
	if command.SysProcAttr == nil {
		command.SysProcAttr = new(syscall.SysProcAttr)
	}
	command.SysProcAttr.Pdeathsig = syscall.SIGKILL
}
