package hostlib

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"runtime"
	"slices"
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

type command struct {
	args []string
	env  []string // sorted; added to the node's own
	dir  string
}

type streams struct {
	stdin          io.Reader
	stdout, stderr io.Writer
}

func (c command) equal(other command) bool {
	return slices.Equal(c.args, other.args) && slices.Equal(c.env, other.env) && c.dir == other.dir
}

// run runs the program once, until it or ctx ends, and then ends what is left of its process group.
// It returns an error only if the program did not start.
func (c command) run(ctx context.Context, s streams, started func(pid int)) (code int, err error) {
	// Linux sends the parent-death signal when the thread that forked ends, so that thread must last.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()

	cmd := exec.CommandContext(ctx, c.args[0], c.args[1:]...)
	cmd.Dir = c.dir
	cmd.Env = append(cmd.Environ(), c.env...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = s.stdin, s.stdout, s.stderr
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
	started(cmd.Process.Pid)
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

func (c command) explain(err error) error {
	program := c.args[0]
	if info, dirErr := os.Stat(c.dir); c.dir != "" && (dirErr != nil || !info.IsDir()) {
		return fmt.Errorf("cannot run %q: dir %q is not a folder", program, c.dir)
	}
	if !errors.Is(err, exec.ErrNotFound) && !errors.Is(err, fs.ErrNotExist) {
		if path, ok := errors.AsType[*fs.PathError](err); ok {
			err = path.Err
		}
		return fmt.Errorf("cannot run %q: %w", program, err)
	}
	if _, lookErr := exec.LookPath(program); lookErr == nil && c.dir == "" {
		return fmt.Errorf("cannot run %q: its interpreter was not found; check its #! line, and that it has no CRLF line ends", program)
	}
	if strings.Contains(program, " ") {
		return fmt.Errorf(`program %q was not found; there is no shell, so give each argument apart, as in {"ls", "-l"}`, program)
	}
	return fmt.Errorf("program %q was not found; install it, or give its full path", program)
}
