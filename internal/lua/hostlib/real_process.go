package hostlib

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/procgroup"
)

const (
	// killGrace is the time from TERM to KILL.
	killGrace = time.Second
	// maxStarting bounds the programs that start at once, since each then has twice its descriptors open.
	maxStarting = 4
)

// run is the real Program. It returns when the whole process group is gone.
func (m *Real) run(ctx context.Context, c *Command, stdio Stdio, setPID func(int)) (code int, err error) {
	cmd := exec.CommandContext(ctx, c.Args[0], c.Args[1:]...)
	cmd.Dir = c.Dir
	cmd.Env = append(cmd.Environ(), c.Env...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdio.In, stdio.Out, stdio.Err
	cmd.WaitDelay = killGrace
	terminate := sync.OnceValue(func() (killAt time.Time) {
		procgroup.Terminate(cmd.Process)
		return clock.System{}.Now().Add(killGrace)
	})
	cmd.Cancel = func() error { terminate(); return nil }
	if err := m.starting.Acquire(ctx, 1); err != nil {
		return 0, c.explain(err)
	}
	var stdin io.WriteCloser
	var exited <-chan struct{}
	if c.Pipe {
		stdin, err = cmd.StdinPipe()
	}
	if err == nil {
		exited, err = procgroup.Start(cmd, nil)
	}
	m.starting.Release(1)
	if err != nil {
		return 0, c.explain(err)
	}
	if c.Pipe {
		stdio.Input(stdin)
		defer stdio.Input(nil)
	}
	setPID(cmd.Process.Pid)
	defer setPID(NoProcess)
	select {
	case <-exited:
	case <-ctx.Done(): // exited also waits for the pipes, which others of the group may hold
	}
	if killAt := terminate(); !procgroup.Await(cmd.Process, killAt) {
		procgroup.Kill(cmd.Process)
		procgroup.Await(cmd.Process, killAt.Add(procgroup.KillTime))
	}
	<-exited
	return procgroup.ExitCode(cmd.ProcessState), nil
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
