package hostlib

import (
	"context"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Null is the Machine of a rehearsal: every call succeeds, and changes nothing outside Scratch. io reads real files.
type Null struct {
	luavm.RealOS
	RealFolders
	realDescriptors
	// Scratch, if set, is a folder in which files really change, so that init can read back what it writes.
	Scratch string
	// UsedModule is the name of the Go module that the app used last, if any.
	UsedModule atomic.Pointer[string]
}

// Attach implements Machine.
func (*Null) Attach(Actor) {}

// AllowRead implements Machine.
func (*Null) AllowRead(string) {}

// Close implements Machine.
func (*Null) Close() {}

// Listen returns a socket to which nobody connects.
func (*Null) Listen(address string) (net.Listener, error) {
	ctx, cancel := context.WithCancel(context.Background())
	return nullListener{address, ctx.Done(), cancel}, nil
}

type nullListener struct {
	address string
	closed  <-chan struct{}
	close   func()
}

func (l nullListener) Accept() (net.Conn, error) { <-l.closed; return nil, net.ErrClosed }
func (l nullListener) Close() error              { l.close(); return nil }
func (l nullListener) Addr() net.Addr            { return l }
func (l nullListener) Network() string           { return "tcp" }
func (l nullListener) String() string            { return l.address }

// Request gives an empty 200.
func (*Null) Request(*http.Request, Take, *lua.LTable) Exchange {
	return func(context.Context) (*http.Response, error) {
		return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
	}
}

// Program gives one that exits with 0 for good. Its process id stays 0, since init may expect a number.
func (*Null) Program(c *Command, _ *lua.LTable) Program {
	c.Restart = false
	return func(_ context.Context, stdio Stdio, setPID func(int)) (int, error) {
		if c.Pipe {
			stdio.Input(discard{})
		}
		setPID(0)
		return 0, nil
	}
}

type discard struct{}

func (discard) Write(p []byte) (int, error) { return len(p), nil }
func (discard) Close() error                { return nil }

// Open gives an empty file.
func (*Null) Open(string) (Source, bool, error) {
	f, err := os.Open(os.DevNull)
	return &file{File: f}, false, err
}

// Module gives one in which every name is a function that returns nothing.
func (m *Null) Module(name string) (Module, error) {
	m.UsedModule.Store(&name)
	nothing := func(*lua.LState) int { return 0 }
	index := func(L *lua.LState) int { return luavm.Push(L, L.NewFunction(nothing)) }
	return Module{Loader: func(L *lua.LState) int {
		module := luavm.NewTable(0, 0)
		//nolint:forbidigo // a loader's tables are gopher-lua's, and LState.Call reads this one
		module.Metatable = L.SetFuncs(L.NewTable(), Functions{"__index": index, "__newindex": nothing, "__call": nothing})
		return luavm.Push(L, module)
	}}, nil
}

// MayRun keeps os.execute and io.popen from running anything.
func (*Null) MayRun() (bool, error) { return false, nil }

// OpenFile opens the null device in place of a file that is to be written.
func (m *Null) OpenFile(path string, flag int, perm fs.FileMode) (*os.File, error) {
	if flag&(os.O_WRONLY|os.O_RDWR) != 0 && !m.inScratch(path) {
		path = os.DevNull
	}
	return os.OpenFile(path, flag, perm)
}

// Remove implements Machine.
func (m *Null) Remove(path string) error {
	if m.inScratch(path) {
		return os.Remove(path)
	}
	return nil
}

// Rename implements Machine.
func (m *Null) Rename(from, to string) error {
	if m.inScratch(from) && m.inScratch(to) {
		return os.Rename(from, to)
	}
	return nil
}

func (m *Null) inScratch(path string) bool {
	inside, err := filepath.Rel(m.Scratch, path)
	return m.Scratch != "" && err == nil && filepath.IsLocal(inside) && inside != "."
}
