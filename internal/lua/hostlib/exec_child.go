package hostlib

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	firstBackoff = 100 * time.Millisecond
	maxBackoff   = 30 * time.Second
	// A program that ran for steadyRun starts again after firstBackoff.
	steadyRun = 10 * time.Second
	// swapGrace is how long a swap waits for the old version's children to free their ports and devices.
	swapGrace = 100 * time.Millisecond
)

type command struct {
	args, env []string
	dir       string
}

type streams struct {
	stdin          io.Reader
	stdout, stderr io.Writer
}

func (c command) equal(other command) bool {
	return slices.Equal(c.args, other.args) && slices.Equal(c.env, other.env) && c.dir == other.dir
}

// child is a program under the host's care, through all its restarts.
type child struct {
	host    *Host
	command command
	streams streams
	keep    string
	ctx     context.Context
	stop    context.CancelFunc
	pid     atomic.Int64 // 0 while no process runs

	started  chan struct{}
	startErr error // set before started closes
	done     chan struct{}
	code     int // set before done closes

	owner   *Version // nil while a kept child waits for the next version
	restart bool
}

func (b *binding) newChild(cmd command) *child {
	c := &child{host: b.host, command: cmd, owner: b.version, started: make(chan struct{}), done: make(chan struct{})}
	c.ctx, c.stop = context.WithCancel(context.Background())
	return c
}

// launch starts c, unless the same command already runs under its keep name: it then returns that child.
// Another command under that name is stopped first.
func (h *Host) launch(c *child) (*child, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if c.owner.gone() {
		return nil, errEnded
	}
	var replaced []*child
	for _, other := range h.children {
		if c.keep == "" || other.keep != c.keep {
			continue
		}
		if other.ctx.Err() == nil && other.command.equal(c.command) {
			other.owner, other.restart = c.owner, c.restart
			return other, nil
		}
		other.stop()
		replaced = append(replaced, other)
	}
	h.children = append(h.children, c)
	h.running.Go(func() {
		for _, other := range replaced {
			<-other.done
		}
		c.supervise()
		h.mu.Lock()
		h.children = slices.DeleteFunc(h.children, func(other *child) bool { return other == c })
		h.mu.Unlock()
		close(c.done)
	})
	return c, nil
}

func (c *child) supervise() {
	config := c.host.config
	first, backoff := true, firstBackoff
	for {
		began := config.Clock.Now()
		code, err := (&Command{Args: c.command.args, Env: c.command.env, Dir: c.command.dir}).run(c.ctx, Stdio{c.streams.stdin, c.streams.stdout, c.streams.stderr}, func(pid int) {
			c.pid.Store(int64(max(0, pid)))
			if first {
				first = false
				close(c.started)
			}
		})
		c.pid.Store(0)
		if log, ok := c.streams.stderr.(*lineLogger); ok {
			log.flush()
		}
		if first {
			c.startErr = err
			c.stop()
			close(c.started)
			return
		}
		if err == nil {
			c.code = code
		}
		if !c.goesOn() {
			return
		}
		if config.Clock.Now().Sub(began) >= steadyRun {
			backoff = firstBackoff
		}
		if err != nil {
			config.Logger.Warn("a program did not start, and will be tried again", "error", err, "after", backoff)
		} else {
			config.Logger.Warn("a program ended, and will start again", "program", c.command.args[0], "code", code, "after", backoff)
		}
		if clock.Sleep(c.ctx, config.Clock, backoff) != nil || !c.goesOn() {
			return
		}
		backoff = min(2*backoff, maxBackoff)
	}
}

// goesOn reports whether the program should start again. If not, no version can claim it any more.
func (c *child) goesOn() bool {
	c.host.mu.Lock()
	defer c.host.mu.Unlock()
	if !c.restart {
		c.stop()
	}
	return c.ctx.Err() == nil
}

// releaseChildren stops and returns v's children, but for the kept ones. The caller holds the lock.
func (h *Host) releaseChildren(v *Version) (stopped []*child) {
	for _, c := range h.children {
		if c.owner != v {
			continue
		}
		c.owner = nil
		if c.keep == "" {
			c.stop()
			stopped = append(stopped, c)
		}
	}
	return stopped
}

func awaitBriefly(stopped []*child) {
	if len(stopped) == 0 {
		return
	}
	ctx, cancel := clock.WithTimeout(context.Background(), clock.System{}, swapGrace)
	defer cancel()
	for _, c := range stopped {
		await(ctx, c.done)
	}
}
