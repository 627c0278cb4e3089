package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"
)

// reapAsFirstProcess returns at once, unless this is a node and the first process of a container. That one inherits
// every orphan, and cannot wait for them without taking the exit status of the app's programs too. So it runs the command
// again as its child, passes signals on, reaps whatever ends, and exits as that child does.
func reapAsFirstProcess() {
	if os.Getpid() != 1 {
		return
	}
	if line, err := parseLine(os.Args[1:]); err != nil || !line.runsNode() {
		return
	}
	program, err := os.Executable()
	if err != nil {
		program = os.Args[0] // there is no /proc
	}
	signals := make(chan os.Signal, 8)
	notifyOfStop(signals)
	signal.Notify(signals, syscall.SIGQUIT, syscall.SIGABRT)
	_ = os.Unsetenv("WATCHDOG_PID") // it names this process, and the child does the work
	// In a session of its own the child gets Ctrl-C from here alone, and not from the terminal too.
	child, err := syscall.ForkExec(program, os.Args, &syscall.ProcAttr{Env: os.Environ(), Files: []uintptr{0, 1, 2}, Sys: &syscall.SysProcAttr{Setsid: true}})
	if err != nil {
		signal.Stop(signals)
		return // a node that leaves zombies is better than none
	}
	go func() {
		for received := range signals {
			_ = syscall.Kill(child, received.(syscall.Signal)) // it may have just ended
		}
	}()
	for {
		var status syscall.WaitStatus
		switch pid, err := syscall.Wait4(-1, &status, 0, nil); {
		case err != nil && !errors.Is(err, syscall.EINTR):
			os.Exit(exitFailed)
		case pid == child && status.Signaled():
			os.Exit(128 + int(status.Signal()))
		case pid == child:
			os.Exit(status.ExitStatus())
		}
	}
}
