//go:build !linux

package launcher

import "syscall"

// Only a node on Linux takes an upgrade, so no child is started elsewhere.

func dieWithParent() *syscall.SysProcAttr { return nil }

func closeOnExec(int) {}
