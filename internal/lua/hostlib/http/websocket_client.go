package http

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/websocket"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const handshakeTimeout = 10 * time.Second

// DialWebSocket is luat.net.websocket.
func DialWebSocket(L *lua.LState, b *hostlib.Binding) int {
	const fn, wanted = "luat.net.websocket", `a URL such as "ws://gadget.local:8080/live" or "wss://example.org/live"`
	u, err := url.Parse(EscapeURL(hostlib.Text(L, fn, 1, wanted)))
	o := luavm.OptionalOptionsAt(L, fn, 2, "headers", "keep", "tls", "timeout", "binary")
	if err != nil || u.Scheme != "ws" && u.Scheme != "wss" || u.Hostname() == "" {
		hostlib.Fail(L, fn, "argument 1 must be %s", wanted) // it is not quoted, since it may hold a secret
	}
	to := websocket.Endpoint(u, hostlib.ReadTLS(L, fn, o))
	header, err := readHeaders(o.Get("headers"))
	hostlib.Check(L, fn, err)
	var names []string
	o.Each("headers", "a table", func(name, _ lua.LValue) { names = append(names, name.String()) })
	header = hostlib.WithSpelling(&http.Request{Header: header}, names).Header
	timeout, binary := o.Seconds("timeout", handshakeTimeout), o.Flag("binary")
	id := hostlib.Identity{Kind: fn, Name: string(luavm.Option[lua.LString](o, "keep", `a name, such as "mixer"`)), Arguments: fmt.Sprint(u, to, header)}
	b.Effect(L, fn)

	c := b.Resume(id)
	if c == nil {
		b.Wait(L, func(ctx context.Context) {
			ctx, cancel := clock.WithTimeout(ctx, b.Clock, timeout)
			defer cancel()
			if c, err = connectWebSocket(ctx, b.Version, to, u, header); err == nil {
				err = b.Adopt(c, id)
			} else if errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
				err = fmt.Errorf("no connection within the timeout of %v", timeout)
			}
		})
		if err != nil {
			hostlib.FailOutside(L, fn, fmt.Errorf("%s: %w", to.Address, err))
		}
	}
	c.Transport().(*websocket.Transport).Binary.Store(binary)
	return luavm.Push(L, b.ConnectionHandle(c))
}

func connectWebSocket(ctx context.Context, v *hostlib.Version, to hostlib.Endpoint, u *url.URL, header http.Header) (*hostlib.Connection, error) {
	socket, err := v.Dial(ctx, to)
	if err != nil {
		return nil, err
	}
	transport, err := websocket.Ask(ctx, v, socket, *u, header)
	if err != nil {
		return nil, err
	}
	return websocket.NewConnection(transport, to.Address), nil
}
