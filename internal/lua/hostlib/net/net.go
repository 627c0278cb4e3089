// Package net is luat.net, which speaks TCP, UDP and WebSocket.
package net

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/http"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	dialTimeout = 10 * time.Second
	// retryTime paces a socket that gives an error at once, as when the process has no descriptor left.
	retryTime     = 50 * time.Millisecond
	wantedAddress = `a port from 0 to 65535, or an address such as "0.0.0.0:9000"`
)

type binding struct{ *hostlib.Binding }

// Open returns luat.net.
func Open(base *hostlib.Binding) lua.LValue {
	b := binding{base}
	return hostlib.Functions{
		"dial": b.dial, "listen": b.listen, "udp": b.udp,
		"websocket": func(L *lua.LState) int { return http.DialWebSocket(L, base) },
	}.Table(b.L)
}

func (b binding) dial(L *lua.LState) int {
	const fn = "luat.net.dial"
	to, ok := endpointOf(L.Get(1))
	if !ok {
		luavm.ArgError(L, fn, 1, `an address such as "10.0.0.5:4352", a port, or a socket's path such as "./mpv.sock"`)
	}
	o := luavm.OptionalOptionsAt(L, fn, 2, "tls", "timeout", "keep")
	to.TLS = hostlib.ReadTLS(L, fn, o)
	timeout := o.Seconds("timeout", dialTimeout)
	id := hostlib.Identity{Kind: fn, Name: string(luavm.Option[lua.LString](o, "keep", `a name, such as "projector"`)), Arguments: to}
	b.Effect(L, fn)
	c := b.Resume(id)
	if c == nil {
		var err error
		b.Wait(L, func(ctx context.Context) { c, err = b.connect(ctx, to, timeout, id) })
		if err != nil {
			hostlib.FailOutside(L, fn, fmt.Errorf("%s: %w", to.Address, err))
		}
	}
	return luavm.Push(L, b.ConnectionHandle(c))
}

func endpointOf(v lua.LValue) (hostlib.Endpoint, bool) {
	if path, _ := v.(lua.LString); strings.ContainsAny(string(path), `/\`) {
		return hostlib.Endpoint{Network: "unix", Address: string(path)}, !strings.Contains(string(path), "://")
	}
	address, ok := hostlib.Address(v)
	return hostlib.Endpoint{Network: "tcp", Address: address}, ok && hostlib.PortOf(address) != 0
}

func (b binding) connect(ctx context.Context, to hostlib.Endpoint, timeout time.Duration, id hostlib.Identity) (*hostlib.Connection, error) {
	ctx, cancel := clock.WithTimeout(ctx, b.Clock, timeout)
	defer cancel()
	conn, err := b.Version.Dial(ctx, to)
	if err != nil && errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		err = fmt.Errorf("no connection within the timeout of %v", timeout)
	}
	if err != nil {
		return nil, err
	}
	// Another task may have dialled under this name meanwhile.
	if c := b.Resume(id); c != nil {
		conn.Close()
		return c, nil
	}
	c := hostlib.NewConnection(hostlib.SocketTransport(conn), to.Address)
	return c, b.Adopt(c, id)
}

// port is the lease of a socket that listens, which the app's own actor keeps through a swap.
func (b binding) port(network, address string) hostlib.Lease {
	return hostlib.Lease{Keep: b.IsMain(), Grace: hostlib.ResumeTime, Occupies: hostlib.PortName(network, address)}
}

// pause follows an error of a socket, and reports whether to go on.
func pause(ctx context.Context, err error) bool {
	return !errors.Is(err, net.ErrClosed) && clock.Sleep(ctx, clock.System{}, retryTime) == nil
}
