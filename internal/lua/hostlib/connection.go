package hostlib

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/actor"
	lua "github.com/yuin/gopher-lua"
)

const (
	// ResumeTime is how long after its init the next version may still open something again.
	ResumeTime = 2 * time.Second
	// stallTime is how long a closed connection waits for a peer that takes nothing.
	stallTime = 5 * time.Minute
)

// Transport carries a Connection's bytes or messages. Unless it is also a Sink, it calls SendTo when it has one.
type Transport interface {
	// Receive hands what arrives to s.Deliver, and returns why no more will: io.EOF for an orderly end.
	Receive(ctx context.Context, s *Stream) error
	// Close ends Receive and Send. If flushed, all that was written has been sent, and it may take leave until ctx ends.
	Close(ctx context.Context, flushed bool)
}

// failer is a Transport that can tell the peer, as it closes, that the handler has failed.
type failer interface{ Fail() }

// Connection is a Stream on a Transport, under a Lease. End closes it, once what was written has left.
type Connection struct {
	Lease
	Stream
	transport Transport
	identity  Identity
	shut      chan struct{}
}

// Identity says by what the next version can ask for a connection.
type Identity struct {
	// Kind is the function that opened it. Without a Name, a connection is not kept.
	Kind, Name string
	// Arguments are all else that must be the same, in a comparable type.
	Arguments any
}

// NewConnection returns a connection for Binding.Adopt or Version.Admit, which start it.
func NewConnection(t Transport, remote string) *Connection {
	c := &Connection{transport: t, shut: make(chan struct{})}
	c.Remote, c.Drains, c.Grace = remote, true, ResumeTime
	if sink, ok := t.(Sink); ok {
		c.SendTo(sink)
	}
	return c
}

// Run implements Runner.
func (c *Connection) Run(ctx context.Context) {
	err := c.transport.Receive(ctx, &c.Stream)
	// After an orderly end the peer may still be reading.
	if !errors.Is(err, io.EOF) {
		c.Refuse(err)
	}
	c.Finish(err)
	<-c.shut
}

// Free implements Resource.
func (c *Connection) Free() {
	c.discard()
	c.CloseWrites()
	go func() {
		defer close(c.shut)
		c.transport.Close(c.table.ctx, c.Flush(c.table.ctx, stallTime))
	}()
}

// Sending reports whether any connection has writes that have yet to leave.
func (v *Version) Sending() bool {
	return slices.ContainsFunc(Leased[*Connection](v), func(c *Connection) bool { return c.out.busy() })
}

// Resume returns the live connection with that identity, if the app's own actor has one or an earlier version has left it.
// It closes any other of that name that this version holds.
func (b *Binding) Resume(id Identity) *Connection {
	if id.Name == "" || !b.IsMain() {
		return nil
	}
	for _, c := range Leased[*Connection](b.Version) {
		switch {
		case c.identity.Kind != id.Kind || c.identity.Name != id.Name:
		case c.identity != id:
			c.EndIfHeldBy(b.Version)
		case c.HeldBy(b.Version) && !c.Ended(), !c.exhausted() && c.Claim(b.Version):
			return c
		default:
			c.End()
		}
	}
	return nil
}

// Adopt leases a connection that the actor has opened. It is kept through a swap if Resume can find it.
func (b *Binding) Adopt(c *Connection, id Identity) error {
	if c.Keep = id.Name != "" && b.IsMain(); c.Keep {
		c.identity = id
	}
	return b.Version.Hold(c)
}

// ConnectionHandle returns the Lua handle of c. Unless c is kept, it closes some time after the app has dropped that.
func (b *Binding) ConnectionHandle(c *Connection) *lua.LUserData {
	h, handle := b.handleOf(c)
	if !c.Keep {
		EndWhenDropped(h, &c.Lease, b.Version)
	}
	return handle
}

func (b *Binding) handleOf(c *Connection) (*streamHandle, *lua.LUserData) {
	h := &streamHandle{Binding: b, stream: &c.Stream}
	return h, h.userdata("stream with "+c.Remote, Functions{"close": func(*lua.LState) int { c.End(); return 0 }}, nil)
}

// Admit leases a connection that a listener has accepted, to no version yet: Serve claims it. v may have ended.
// Its descriptor is counted by Version.Listen.
func (v *Version) Admit(c *Connection, listener Resource) error {
	c.Keep, c.identity = true, Identity{Arguments: listener}
	return v.host.leases.add(c, nil, &v.host.clients)
}

// Admitted returns the open connections of a listener, oldest first.
func (v *Version) Admitted(listener Resource) []*Connection {
	all := slices.DeleteFunc(Leased[*Connection](v), func(c *Connection) bool { return c.identity != Identity{Arguments: listener} })
	slices.Reverse(all)
	return all
}

// Transport returns what carries the connection.
func (c *Connection) Transport() Transport { return c.transport }

// Serve claims an admitted connection, if that waits for a version, and runs fn(stream, more()...) as a task.
// The connection closes when fn ends, unless a swap has ended it. Any goroutine may call Serve; more, if set, runs in the task.
func (b *Binding) Serve(c *Connection, what string, fn lua.LValue, more func() []lua.LValue) {
	if !c.Claim(b.Version) {
		return
	}
	b.Spawn(func() {
		h, handle := b.handleOf(c)
		args := []lua.LValue{handle}
		if more != nil {
			args = append(args, more()...)
		}
		peerLeft := func(err error) bool {
			return c.out.failure() != nil && h.refused != "" && strings.HasSuffix(err.Error(), h.refused)
		}
		err := b.Try(what, peerLeft, fn, args...)
		cutShort := errors.Is(err, actor.ErrEnded)
		if t, ok := c.transport.(failer); ok && err != nil && !cutShort {
			t.Fail()
		}
		if !cutShort || !b.IsMain() {
			c.End()
		}
	})
}
