package launcher

import "syscall"

func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

func closeOnExec(fd int) { syscall.CloseOnExec(fd) }
