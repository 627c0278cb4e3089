package hostlib

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
	"golang.org/x/sync/semaphore"
)

// Real is the Machine that this process runs on.
type Real struct {
	luavm.RealOS
	RealFolders
	realDescriptors
	modules  map[string]Module
	clients  clients
	starting *semaphore.Weighted
	pipes    pipes
}

// NewReal returns the real machine, with the modules of the embedding program.
func NewReal(modules map[string]Module) *Real {
	return &Real{modules: modules, clients: clients{all: map[TLS]*client{}}, starting: semaphore.NewWeighted(maxStarting), pipes: pipes{linger: pipeLinger}}
}

// Attach implements Machine.
func (*Real) Attach(Actor) {}

// AllowRead implements Machine.
func (*Real) AllowRead(string) {}

// Request implements Machine.
func (m *Real) Request(r *http.Request, take Take, _ *lua.LTable) Exchange {
	option, _ := r.Context().Value(tlsKey{}).(TLS)
	return func(ctx context.Context) (*http.Response, error) {
		client, err := m.clients.get(option)
		if err != nil {
			return nil, err
		}
		return client.do(ctx, r, take)
	}
}

// Program implements Machine.
func (m *Real) Program(c *Command, _ *lua.LTable) Program {
	return func(ctx context.Context, stdio Stdio, setPID func(int)) (int, error) {
		return m.run(ctx, c, stdio, setPID)
	}
}

// Module implements Machine.
func (m *Real) Module(name string) (Module, error) {
	if module, found := m.modules[name]; found {
		return module, nil
	}
	hint := nearest.Hint(name, slices.Sorted(maps.Keys(m.modules)))
	return Module{}, fmt.Errorf("this node has no module %q%s", name, cmp.Or(hint, "; run the app in a Go program that provides it"))
}

// Reclaim implements Machine. It also closes idle connections, and those still being made for requests that have ended.
func (m *Real) Reclaim(enough func() bool) {
	m.clients.closeIdle()
	m.realDescriptors.Reclaim(enough)
}

// Close implements Machine.
func (m *Real) Close() {
	m.clients.closeIdle()
	m.pipes.close()
}
