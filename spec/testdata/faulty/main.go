package main

import (
	"os"
	"strings"
	"syscall"
	"time"
)

// This file is laid over cmd/luat-go. The build metadata of the version names a fault.
func init() {
	_, fault, _ := strings.Cut(strings.TrimRight(version, "-"), "+")
	os.Setenv("FAULT", fault)
	switch fault {
	case "dies":
		time.AfterFunc(time.Second, func() { os.Exit(2) })
	case "quits":
		os.Exit(0)
	case "hangs":
		time.AfterFunc(time.Second, func() { syscall.Kill(os.Getpid(), syscall.SIGSTOP) })
	}
}
