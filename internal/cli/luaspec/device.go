package luaspec

import (
	"context"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// device is a pipe that the spec writes and the app reads. It keeps what nobody has read, also through a restart.
type device struct {
	mu      sync.Mutex
	lines   []lua.LValue // nil ends a reader's loop
	changed chan struct{}
}

func newDevice() *device { return &device{changed: make(chan struct{})} }

func (d *device) write(lines ...lua.LValue) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lines = append(d.lines, lines...)
	close(d.changed)
	d.changed = make(chan struct{})
}

// take returns the next line, or else a channel that closes when there may be one.
func (d *device) take() (line lua.LValue, changed <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.lines) == 0 {
		return nil, d.changed
	}
	line, d.lines = d.lines[0], d.lines[1:]
	return line, nil
}

// lines is luat.lines: a device of the spec, or else a regular file, which never blocks.
func (s *adapted) lines(ofFile lua.LGFunction) lua.LGFunction {
	return func(L *lua.LState) int {
		path := L.Get(1).String()
		if d := s.node.devices[path]; d != nil {
			return s.read(L, d)
		}
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && !info.IsDir() {
			L.RaiseError("luat.lines: a spec reads no real pipe or device; give fleet:start(%q) the setting devices = {%q}", s.node.name, path)
		}
		return ofFile(L)
	}
}

func (s *adapted) read(L *lua.LState, d *device) int {
	closed := false
	next := func(L *lua.LState) int {
		for !closed && !s.crashed() {
			line, changed := d.take()
			if line != nil {
				closed = line == lua.LNil
				return luavm.Push(L, line)
			}
			s.actor.Wait(L, func(ctx context.Context) {
				select {
				case <-changed:
				case <-ctx.Done():
				}
			})
		}
		return luavm.Push(L, lua.LNil)
	}
	cancel := func(*lua.LState) int { closed = true; d.write(); return 0 }
	return luavm.Push(L, L.NewFunction(next), object(L, "lines", nil, fields{"cancel": L.NewFunction(cancel)}))
}

func (m *member) device(L *lua.LState, fn string) *device {
	path := text(L, fn, 1, "the path of a device")
	if m.devices[path] == nil {
		L.RaiseError("%s: %q is not among the `devices` that %s was started with%s",
			fn, path, m.name, nearest.Hint(path, slices.Sorted(maps.Keys(m.devices))))
	}
	return m.devices[path]
}

func (m *member) feed(L *lua.LState) int {
	const fn = "node:feed"
	d := m.device(L, fn)
	var lines []lua.LValue
	for n := 2; n <= max(2, L.GetTop()); n++ {
		for line := range strings.SplitSeq(strings.TrimSuffix(text(L, fn, n, "a line"), "\n"), "\n") {
			lines = append(lines, lua.LString(strings.TrimSuffix(line, "\r")))
		}
	}
	m.act(L, fn, func() error { d.write(lines...); return nil })
	return 0
}

func (m *member) hangup(L *lua.LState) int {
	d := m.device(L, "node:hangup")
	m.act(L, "node:hangup", func() error { d.write(lua.LNil); return nil })
	return 0
}
