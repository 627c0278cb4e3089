package hostlib

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// Real is the Machine that this process runs on.
type Real struct {
	luavm.RealOS
	modules map[string]Module
	client  http.Client
	pipes   pipes
}

// NewReal returns the real machine, with the modules of the embedding program.
func NewReal(modules map[string]Module) *Real {
	return &Real{modules: modules, pipes: pipes{linger: pipeLinger}, client: http.Client{CheckRedirect: checkRedirect, Transport: &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		MaxIdleConns:           16,
		MaxIdleConnsPerHost:    4,
		IdleConnTimeout:        30 * time.Second,
		TLSHandshakeTimeout:    30 * time.Second,
		MaxResponseHeaderBytes: 1 << 20,
	}}}
}

// Attach implements Machine.
func (*Real) Attach(Actor) {}

// Listen implements Machine.
func (*Real) Listen(address string) (net.Listener, error) { return net.Listen("tcp", address) }

// Request implements Machine.
func (m *Real) Request(r *http.Request, _ *lua.LTable) Exchange {
	return func(ctx context.Context) (*http.Response, error) { return m.client.Do(r.WithContext(ctx)) }
}

// Program implements Machine.
func (*Real) Program(c *Command, _ *lua.LTable) Program { return c.run }

// Module implements Machine.
func (m *Real) Module(name string) (Module, error) {
	if module, found := m.modules[name]; found {
		return module, nil
	}
	hint := nearest.Hint(name, slices.Sorted(maps.Keys(m.modules)))
	return Module{}, fmt.Errorf("this node has no module %q%s", name, cmp.Or(hint, "; run the app in a Go program that provides it"))
}

// Close implements Machine.
func (m *Real) Close() {
	m.client.CloseIdleConnections()
	m.pipes.close()
}
