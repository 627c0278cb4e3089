package luaspec

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/mqtt"
	"github.com/luat-go/luat-go/internal/lua/hostlib/websocket"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// peer is a function of the spec that plays the far end of an address, a serial port or a program.
type peer struct {
	play *lua.LFunction

	mu        sync.Mutex
	unplugged bool
	open      []net.Conn
}

func readPeers(o luavm.OptionTable) map[string]*peer {
	peers := map[string]*peer{}
	o.Each("peers", "a table of addresses and functions", func(key, value lua.LValue) {
		play, ok := value.(*lua.LFunction)
		if !ok {
			o.RefusePart("peers", "peers."+key.String(), value, "a function")
		}
		peers[peerName(key)] = &peer{play: play}
	})
	return peers
}

// peerName spells an address as the app's side does.
func peerName(given lua.LValue) string {
	if address, ok := hostlib.Address(given); ok {
		return address
	}
	return given.String()
}

// pair returns the two ends of a connection. The app's closes if the node crashes.
func (f *fakeMachine) pair(ctx context.Context) (apps, specs net.Conn, err error) {
	l, err := f.network.Host("peer").Listen(":0")
	if err != nil {
		return nil, nil, err
	}
	defer l.Close()
	if f.crashed.Load() {
		return nil, nil, errors.New("the node has crashed")
	}
	if apps, err = f.network.Host(loopback).Dial(ctx, l.Addr().String()); err == nil {
		specs, err = l.Accept()
	}
	return apps, specs, err
}

// connect starts the peer of that name on a new connection, and returns the app's end.
func (f *fakeMachine) connect(ctx context.Context, name string) (net.Conn, error) {
	apps, specs, err := f.reach(ctx, name)
	if err != nil {
		return nil, err
	}
	t := f.node.testRun
	c, err := t.adopt(specs, f.node.name)
	if err == nil {
		t.binding.Spawn(func() { t.play(f.node.fakes.peers[name].play, c) })
	}
	return apps, err
}

// reach returns the two ends of a new connection to the peer of that name.
func (f *fakeMachine) reach(ctx context.Context, name string) (apps, specs net.Conn, err error) {
	p := f.node.fakes.peers[name]
	if p == nil {
		return nil, nil, fmt.Errorf("a spec reaches nothing outside; give fleet:start(%q) the setting peers = {[%q] = function(stream) ... end}", f.node.name, name)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.unplugged {
		return nil, nil, syscall.ECONNREFUSED
	}
	if apps, specs, err = f.pair(ctx); err == nil {
		p.open = append(p.open, specs)
	}
	return apps, specs, err
}

// adopt returns the spec's end of a connection as a stream, which lasts until the spec closes it or the test ends.
func (t *testRun) adopt(conn net.Conn, remote string) (*hostlib.Connection, error) {
	c := hostlib.NewConnection(hostlib.SocketTransport(conn), remote)
	return c, t.binding.Version.Admit(c, nil)
}

// play calls a peer's function. Any error in it fails the test, but that of a write to an app which has left.
func (t *testRun) play(fn *lua.LFunction, c *hostlib.Connection, more ...lua.LValue) {
	_, err := t.vm.Call(fn, append([]lua.LValue{t.handle(c)}, more...)...)
	if err != nil && t.ctx.Err() == nil && !strings.Contains(err.Error(), "stream:write: "+c.Remote+": ") {
		t.failWith(err)
	}
}

func (t *testRun) handle(c *hostlib.Connection) lua.LValue {
	c.Claim(t.binding.Version)
	return t.binding.ConnectionHandle(c)
}

func (*fakeMachine) MayDial() error { return nil }

func (f *fakeMachine) Dial(ctx context.Context, to hostlib.Endpoint) (net.Conn, error) {
	switch to.Protocol {
	case mqtt.Protocol:
		return f.connectToBroker(ctx)
	case websocket.Protocol:
		return f.connectWebSocket(ctx, to.Address)
	}
	return f.connect(ctx, to.Address)
}

func (f *fakeMachine) OpenSerial(path string, _ hostlib.SerialMode) (io.ReadWriteCloser, error) {
	conn, err := f.connect(context.Background(), path)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, hostlib.ErrUnavailable
	}
	return cable{conn}, err
}

// cable is a serial port, which is unplugged when the spec's end closes.
type cable struct{ net.Conn }

func (c cable) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err != nil {
		err = hostlib.ErrUnavailable
	}
	return n, err
}

// pipedProgram is played by the peer with the program's name or base name. It exits when that closes its stream.
func (f *fakeMachine) pipedProgram(c *hostlib.Command) hostlib.Program {
	name := c.Args[0]
	if f.node.fakes.peers[name] == nil {
		name = filepath.Base(name)
	}
	return func(ctx context.Context, stdio hostlib.Stdio, setPID func(int)) (int, error) {
		conn, err := f.connect(ctx, name)
		if err != nil {
			return 0, err
		}
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		stdio.Input(stdin{conn})
		defer stdio.Input(nil)
		setPID(1)
		defer setPID(hostlib.NoProcess)
		if _, _ = io.Copy(stdio.Out, conn); ctx.Err() != nil {
			return terminated, nil
		}
		return 0, nil
	}
}

// stdin is the sending half of a connection.
type stdin struct{ net.Conn }

func (s stdin) Close() error { return s.Conn.(interface{ CloseWrite() error }).CloseWrite() }

func (m *member) plug(L *lua.LState) int   { return m.setPlugged(L, "node:plug", true) }
func (m *member) unplug(L *lua.LState) int { return m.setPlugged(L, "node:unplug", false) }

func (m *member) setPlugged(L *lua.LState, fn string, plugged bool) int {
	name := peerName(L.Get(1))
	p := m.fakes.peers[name]
	if p == nil {
		L.RaiseError("%s: %q is not among the `peers` that %s was started with%s", fn, name, m.name, nearest.Hint(name, slices.Sorted(maps.Keys(m.fakes.peers))))
	}
	m.act(L, fn, func() error {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.unplugged = !plugged; p.unplugged {
			for _, conn := range p.open {
				conn.Close()
			}
			p.open = nil
		}
		return nil
	})
	return 0
}

// connectTo is node:dial.
func (m *member) connectTo(L *lua.LState) int {
	const fn = "node:dial"
	port, fake := portAt(L, fn, 1), m.fake
	m.live(L, fn)
	if _, open := fake.listeners.Load(port); !open {
		hostlib.Fail(L, fn, "the app does not listen on port %d", port)
	}
	var c *hostlib.Connection
	m.act(L, fn, func() error {
		conn, err := fake.dial(m.ctx, port)
		if err == nil {
			c, err = m.adopt(conn, m.name)
		}
		return err
	})
	return luavm.Push(L, m.handle(c))
}

func portAt(L *lua.LState, fn string, n int) int {
	if !luavm.IsIndex(L.Get(n), 65535) {
		luavm.ArgError(L, fn, n, "a port")
	}
	return int(L.Get(n).(lua.LNumber))
}

// Wait implements hostlib.Actor.
func (a specActor) Wait(L *lua.LState, work func(context.Context)) {
	_ = a.testRun.try(L, func() error { work(a.testRun.ctx); return nil })
}

// Spawn implements hostlib.Turns.
func (a specActor) Spawn(task func()) {
	t := a.testRun
	t.tasks.Go(func() {
		t.runToken <- struct{}{}
		defer func() { <-t.runToken }()
		task()
	})
}
