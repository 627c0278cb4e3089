package hostlib

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	// killGrace is the time from TERM to KILL.
	killGrace = time.Second
	groupPoll = 10 * time.Millisecond
)

// run is the real Program. It also ends what is left of the process group.
func (c *Command) run(ctx context.Context, stdio Stdio, setPID func(int)) (code int, err error) {
	// Linux sends the parent-death signal when the thread that forked ends, so that thread must last.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	cmd := exec.CommandContext(ctx, c.Args[0], c.Args[1:]...)
	cmd.Dir = c.Dir
	cmd.Env = append(cmd.Environ(), c.Env...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdio.In, stdio.Out, stdio.Err
	cmd.SysProcAttr = processAttributes()
	cmd.WaitDelay = killGrace
	terminate := sync.OnceValue(func() (killAt time.Time) {
		terminateGroup(cmd.Process)
		return clock.System{}.Now().Add(killGrace)
	})
	cmd.Cancel = func() error { terminate(); return nil }
	if err := cmd.Start(); err != nil {
		return 0, c.explain(err)
	}
	setPID(cmd.Process.Pid)
	defer setPID(NoProcess)
	_ = cmd.Wait() // ProcessState tells how it ended

	for killAt := terminate(); groupLives(cmd.Process); {
		if (clock.System{}).Now().After(killAt) {
			killGroup(cmd.Process)
			break
		}
		_ = clock.Sleep(context.Background(), clock.System{}, groupPoll)
	}
	return exitCode(cmd.ProcessState), nil
}

func (c *Command) explain(err error) error {
	program := c.Args[0]
	if info, dirErr := os.Stat(c.Dir); c.Dir != "" && (dirErr != nil || !info.IsDir()) {
		return fmt.Errorf("cannot run %q: dir %q is not a folder", program, c.Dir)
	}
	if !errors.Is(err, exec.ErrNotFound) && !errors.Is(err, fs.ErrNotExist) {
		if path, ok := errors.AsType[*fs.PathError](err); ok {
			err = path.Err
		}
		return fmt.Errorf("cannot run %q: %w", program, err)
	}
	if _, lookErr := exec.LookPath(program); lookErr == nil && c.Dir == "" {
		return fmt.Errorf("cannot run %q: its interpreter was not found; check its #! line, and that it has no CRLF line ends", program)
	}
	if strings.Contains(program, " ") {
		return fmt.Errorf(`program %q was not found; there is no shell, so give each argument apart, as in {"ls", "-l"}`, program)
	}
	return fmt.Errorf("program %q was not found; install it, or give its full path", program)
}
