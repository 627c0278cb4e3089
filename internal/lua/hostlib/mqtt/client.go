package mqtt

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

const (
	firstPause, longestPause = 100 * time.Millisecond, 5 * time.Second
	// steadyTime is how long a connection must last to count as a success.
	steadyTime = 10 * time.Second
	// closingTime is how long a closed client goes on sending what was published.
	closingTime = 5 * time.Second
	// maxReports bounds the different errors that are logged in one outage.
	maxReports = 8
)

var errNewSettings = errors.New("the app has changed its settings")

// client is one session with a broker, through any number of connections and versions.
type client struct {
	hostlib.Lease
	clock  clock.Clock
	log    *slog.Logger
	inbox  *inbox
	outbox *outbox
	// previous closes when the last client with this id has gone. A broker allows one connection for each id.
	previous <-chan struct{}

	connected atomic.Bool
	dismissed atomic.Bool   // the app has closed it, so its will is not due
	closing   chan struct{} // closed by Free
	toSend    signal        // there is something to tell the broker, or new settings

	mu       sync.Mutex
	settings settings
	version  *hostlib.Version // the last to hold it
}

// signal wakes the one goroutine that waits for it, now or later.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// open returns the client that an earlier version has left with that broker and id, or else a new one.
func open(b *hostlib.Binding, s settings) (c *client, resumed bool, err error) {
	var previous <-chan struct{}
	for _, c := range hostlib.Leased[*client](b.Version) {
		old, _ := c.current()
		switch {
		case old.broker.Address != s.broker.Address || old.id != s.id:
		case c.Claim(b.Version):
			c.adopt(b, s)
			return c, old == s, nil
		case c.HeldBy(b.Version):
			return nil, false, fmt.Errorf("the app already has this client of %s; use that one, or give each an id", s.broker.Address)
		case previous == nil:
			previous = c.Done()
		}
	}
	c = &client{
		Lease: hostlib.Lease{Keep: true, Grace: hostlib.ResumeTime, Drains: true},
		clock: b.Clock, log: b.Logger.With("broker", s.broker.Address), previous: previous,
		closing: make(chan struct{}), toSend: newSignal(),
	}
	c.inbox, c.outbox = newInbox(b.Config, c.log, c.toSend), newOutbox(c.log, c.toSend)
	c.adopt(b, s)
	return c, false, b.Version.Hold(c)
}

func (c *client) adopt(b *hostlib.Binding, s settings) {
	c.mu.Lock()
	c.settings, c.version = s, b.Version
	c.mu.Unlock()
	c.inbox.subscriptions.adopt(b)
	c.toSend.raise()
}

func (c *client) current() (settings, *hostlib.Version) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.settings, c.version
}

// Free implements hostlib.Resource. The session stays with the broker, for the next run.
func (c *client) Free() {
	c.inbox.close()
	// A broker drops the will of a client that takes its leave. It has already sent that of one which is not connected.
	if s, _ := c.current(); s.will.Topic != "" && c.connected.Load() && !c.dismissed.Load() {
		c.outbox.add(s.will, nil)
	}
	close(c.closing)
}

// Run implements hostlib.Runner.
func (c *client) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	workers.Go(func() { c.inbox.run(ctx) })
	workers.Go(func() {
		if hostlib.Await(ctx, c.closing) {
			_ = clock.Sleep(ctx, c.clock, closingTime)
			cancel()
		}
	})
	if c.previous == nil || hostlib.Await(ctx, c.previous) {
		c.stayConnected(ctx)
	}
	c.outbox.abandon()
}

// stayConnected returns when the client is closing, and has sent all or lost its connection.
func (c *client) stayConnected(ctx context.Context) {
	// Each error of an outage is logged once, and so is the next connection after it.
	pause, reported, announce := firstPause, map[string]bool{}, true
	for ctx.Err() == nil {
		s, version := c.current()
		conn, err := dial(ctx, version, s, c.inbox)
		if err == nil {
			began := c.clock.Now()
			if announce {
				c.log.Info("connected to the MQTT broker", "id", s.id)
			}
			announce = false
			err = c.use(conn, s)
			if c.clock.Now().Sub(began) >= steadyTime {
				pause, reported = firstPause, map[string]bool{}
			}
		}
		if isClosed(c.closing) {
			return
		}
		if errors.Is(err, errNewSettings) {
			continue
		}
		if !reported[err.Error()] && len(reported) < maxReports {
			reported[err.Error()], announce = true, true
			c.log.Warn("not connected to the MQTT broker; trying again", "error", err)
		}
		c.pause(ctx, pause/2+rand.N(pause/2))
		pause = min(2*pause, longestPause)
		if isClosed(c.closing) && c.outbox.empty() {
			return
		}
	}
}

// pause also lasts while no version holds the client. The next may reach the same broker under another name.
func (c *client) pause(ctx context.Context, d time.Duration) {
	for waiting := true; waiting; waiting = c.HeldBy(nil) {
		passed, stop := clock.After(c.clock, d)
		select {
		case <-passed:
		case <-c.closing:
		case <-ctx.Done():
		}
		stop()
	}
}

// use sends on a connection until that ends, and returns why it has.
func (c *client) use(conn *connection, s settings) error {
	defer conn.close()
	c.connected.Store(true)
	defer c.connected.Store(false)
	defer c.outbox.requeue()
	c.inbox.subscriptions.forgetBroker()
	closing, finished := c.closing, c.inbox.finished
	for conn.ctx.Err() == nil {
		if now, _ := c.current(); now != s {
			conn.disconnect()
			return errNewSettings
		}
		// The next message is picked first, so that every subscription made before it goes ahead of it.
		next := c.outbox.next()
		c.inbox.subscriptions.tell(conn, c.log)
		if next != nil {
			next.token = conn.publish(next.Message)
			continue
		}
		if closing == nil && finished == nil && c.outbox.empty() {
			conn.disconnect()
			return nil
		}
		select {
		case <-c.toSend:
		case <-c.outbox.oldest():
			conn.check(c.outbox.retire())
		case <-closing:
			closing = nil
		case <-finished:
			finished = nil
		case <-conn.ctx.Done():
		}
	}
	return context.Cause(conn.ctx)
}
