// Package procgroup runs a program in a process group of its own, so that what it starts can be ended with it.
package procgroup

import (
	"os"
	"os/exec"
	"runtime"
	"time"
)

const (
	// KillTime bounds the wait for a group that has had KILL. A process that is stuck in a driver can outlast it.
	KillTime = time.Second
	poll     = 10 * time.Millisecond
)

// Start starts cmd as the leader of a group. The channel closes when it has ended, and its output has been written.
// A job that it leaves behind may write for cmd.WaitDelay longer. If released is not nil, that job may write on after
// the channel has closed, and released is called when the pipes are closed, also after an error.
func Start(cmd *exec.Cmd, released func()) (exited <-chan struct{}, err error) {
	isolate(cmd)
	started, done := make(chan error), make(chan struct{})
	go func() {
		// Linux sends the parent-death signal when the thread that forked ends, so that thread must last.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(done)
		outputs, err := forward(cmd)
		if err == nil {
			err = cmd.Start()
		}
		for _, o := range outputs {
			o.theirs.Close()
		}
		started <- err
		if err == nil {
			_ = cmd.Wait() // ProcessState tells how it ended
		}
		finish(outputs, time.Now().Add(cmd.WaitDelay), released)
	}()
	return done, <-started
}

// Await reports whether the whole group is gone by the deadline.
func Await(leader *os.Process, deadline time.Time) bool {
	for lives(leader) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(poll)
	}
	return true
}
