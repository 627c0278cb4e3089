package luaspec

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/nearest"
	lua "github.com/yuin/gopher-lua"
)

// device is a pipe that the spec writes and the app reads. It keeps what nobody has read, also through a restart.
type device struct {
	mu      sync.Mutex
	lines   []string // each with its line feed; an empty one ends a reader's loop
	changed chan struct{}
}

func (d *device) write(lines ...string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lines = append(d.lines, lines...)
	close(d.changed)
	d.changed = make(chan struct{})
}

// take copies at most one line into p, so that the rest stay in the device.
// If there is none, it returns a channel that closes when there may be one.
func (d *device) take(p []byte) (n int, changed <-chan struct{}) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.lines) == 0 {
		return 0, d.changed
	}
	n = copy(p, d.lines[0])
	d.lines[0] = d.lines[0][n:]
	if d.lines[0] == "" {
		d.lines = d.lines[1:]
	}
	return n, nil
}

// Open gives a device of the spec, or else a regular file, which never blocks.
func (f *fakeMachine) Open(path string) (hostlib.Source, bool, error) {
	if d := f.node.fakes.devices[path]; d != nil {
		return &deviceReader{device: d, machine: f}, true, nil
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && !info.IsDir() {
		return nil, false, fmt.Errorf("a spec reads no real pipe or device; give fleet:start(%q) the setting devices = {%q}", f.node.name, path)
	}
	return f.real.Open(path)
}

type deviceReader struct {
	device          *device
	machine         *fakeMachine
	reading, closed atomic.Bool
}

func (r *deviceReader) Read(ctx context.Context, p []byte) (int, error) {
	r.reading.Store(true)
	defer r.reading.Store(false)
	for !r.closed.Load() && !r.machine.crashed.Load() {
		n, changed := r.device.take(p)
		switch {
		case n > 0:
			return n, nil
		case changed == nil:
			return 0, io.EOF
		case !hostlib.Await(ctx, changed):
			return 0, ctx.Err()
		}
	}
	return 0, os.ErrClosed
}

// Close leaves the device's channel alone unless a Read waits: the collector
// closes abandoned readers from outside the bubble, where that channel may not be used.
func (r *deviceReader) Close() error {
	r.closed.Store(true)
	if r.reading.Load() {
		r.device.write()
	}
	return nil
}

func (m *member) device(L *lua.LState, fn string) *device {
	path := hostlib.Text(L, fn, 1, "the path of a device")
	if m.fakes.devices[path] == nil {
		L.RaiseError("%s: %q is not among the `devices` that %s was started with%s",
			fn, path, m.name, nearest.Hint(path, slices.Sorted(maps.Keys(m.fakes.devices))))
	}
	return m.fakes.devices[path]
}

func (m *member) feed(L *lua.LState) int {
	const fn = "node:feed"
	d := m.device(L, fn)
	var lines []string
	for n := 2; n <= max(2, L.GetTop()); n++ {
		for line := range strings.SplitSeq(strings.TrimSuffix(hostlib.Text(L, fn, n, "a line"), "\n"), "\n") {
			lines = append(lines, line+"\n")
		}
	}
	m.act(L, fn, func() error { d.write(lines...); return nil })
	return 0
}

func (m *member) hangup(L *lua.LState) int {
	d := m.device(L, "node:hangup")
	m.act(L, "node:hangup", func() error { d.write(""); return nil })
	return 0
}
