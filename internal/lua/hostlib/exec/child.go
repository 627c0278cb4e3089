package exec

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

const (
	firstBackoff = 100 * time.Millisecond
	maxBackoff   = 30 * time.Second
	// A program that ran for steadyRun starts again after firstBackoff.
	steadyRun = 10 * time.Second
	// A program that fails within startTime may have failed to open a port or a device.
	startTime = 5 * time.Second
	// descriptors are those of a running program: its process, and three pipes.
	descriptors = 4
)

// child is a program through all its restarts.
type child struct {
	hostlib.Lease
	config   *hostlib.Config
	launches *launchLock
	command  hostlib.Command // launches guards its Restart
	program  hostlib.Program
	stdio    hostlib.Stdio
	pipe     *pipe                // nil unless the command has one
	before   hostlib.Predecessors // none for luat.exec.run

	ctx      context.Context
	stop     context.CancelFunc
	pid      atomic.Int64
	started  chan struct{}
	startErr error // set before started closes
	code     int   // set before Done closes

	// patience ends when the app waits for the program, and so cannot wait for the end of the swap.
	patience context.Context
	hurry    context.CancelFunc
}

// launchLock keeps two of a host's actors from starting one keep name twice.
type launchLock struct{ sync.Mutex }

func newChild(b *hostlib.Binding, command hostlib.Command, given *lua.LTable) *child {
	c := &child{config: b.Config, command: command, started: make(chan struct{})}
	c.launches = hostlib.Local(b.Version, func() *launchLock { return new(launchLock) })
	c.program = b.Machine.Program(&c.command, given)
	c.Keep, c.Descriptors = c.command.Keep != "", descriptors
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.patience, c.hurry = context.WithCancel(c.ctx)
	c.pid.Store(hostlib.NoProcess)
	return c
}

// launch starts c, unless the same command already runs under its keep name: it then returns that child.
// Another command under that name is stopped first.
func (c *child) launch(v *hostlib.Version) (*child, error) {
	c.launches.Lock()
	defer c.launches.Unlock()
	for _, other := range hostlib.Leased[*child](v) {
		if !c.Keep || other.command.Keep != c.command.Keep {
			continue
		}
		a, b := &c.command, &other.command
		same := slices.Equal(a.Args, b.Args) && slices.Equal(a.Env, b.Env) && a.Dir == b.Dir && a.Pipe == b.Pipe
		if same && (other.HeldBy(v) || other.Claim(v)) {
			b.Restart = a.Restart
			return other, nil
		}
		other.End()
	}
	c.before = v.Predecessors()
	return c, v.Hold(c)
}

// Free implements hostlib.Resource.
func (c *child) Free() {
	if c.pipe != nil {
		c.pipe.Finish(io.EOF)
	}
	c.stop()
}

// Run implements hostlib.Runner.
func (c *child) Run(context.Context) {
	before := c.before
	c.before = hostlib.Predecessors{} // they would keep an old version in memory
	before.AwaitEnded()
	displaced := make(chan bool, 1)
	go func() { displaced <- before.AwaitUnclaimed(c.patience) }()
	start := sync.OnceFunc(func() { close(c.started) })
	defer start()
	logger, backoff := c.config.Logger, firstBackoff
	for first := true; ; first = false {
		if c.pipe != nil {
			c.pipe.Interrupt()
		}
		began := c.config.Clock.Now()
		code, err := c.program(c.ctx, c.stdio, func(pid int) { c.pid.Store(int64(pid)); start() })
		if stderr, ok := c.stdio.Err.(*lineLogger); ok {
			stderr.flush()
		}
		if err == nil {
			c.code = code
		} else if first {
			c.startErr = err
			c.End()
		}
		// A kept program or socket lasts through init, in case it is claimed. If it was not, it may have been in the way.
		if first && code != 0 && c.config.Clock.Now().Sub(began) < startTime && <-displaced && c.ctx.Err() == nil {
			logger.Warn("a program ended while the last version still held something, and starts again", "program", c.command.Args[0], "code", code)
			continue
		}
		if !c.restarts() {
			return
		}
		if c.config.Clock.Now().Sub(began) >= steadyRun {
			backoff = firstBackoff
		}
		if err != nil {
			logger.Warn("a program did not start, and will be tried again", "error", err, "after", backoff)
		} else {
			logger.Warn("a program ended, and will start again", "program", c.command.Args[0], "code", code, "after", backoff)
		}
		if clock.Sleep(c.ctx, c.config.Clock, backoff) != nil || !c.restarts() {
			return
		}
		backoff = min(2*backoff, maxBackoff)
	}
}

// restarts reports whether the program should start again. If not, no version can claim it any more.
func (c *child) restarts() bool {
	c.launches.Lock()
	defer c.launches.Unlock()
	if !c.command.Restart {
		c.End()
	}
	return c.ctx.Err() == nil
}
