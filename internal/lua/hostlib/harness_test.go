package hostlib_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/encoding"
	"github.com/luat-go/luat-go/internal/lua/hostlib/exec"
	"github.com/luat-go/luat-go/internal/lua/hostlib/file"
	luafs "github.com/luat-go/luat-go/internal/lua/hostlib/fs"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	"github.com/luat-go/luat-go/internal/lua/hostlib/hash"
	"github.com/luat-go/luat-go/internal/lua/hostlib/http"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/hostlib/lines"
	"github.com/luat-go/luat-go/internal/lua/hostlib/log"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The limits that the manual states.
const (
	maxBody    = 16 << 20
	maxBodies  = 64 << 20
	maxLine    = 1 << 20
	maxLogText = 16 << 10
)

// testActor is one version with one Lua state. Whoever holds the run token has the turn.
type testActor struct {
	hostlib.Turns // for those that only a real node has

	t        testing.TB
	version  *hostlib.Version
	vm       *luavm.VM
	null     *lua.LUserData
	topLevel bool
	child    bool
	log      *slog.Logger

	runToken sync.Mutex
	ctx      context.Context
	cancel   context.CancelFunc
}

func (a *testActor) VM() *luavm.VM    { return a.vm }
func (a *testActor) IsMain() bool     { return !a.child }
func (a *testActor) Null() lua.LValue { return a.null }

func (a *testActor) Effect(L *lua.LState, fn string) {
	if a.topLevel {
		hostlib.Fail(L, fn, "move this into init")
	}
}

func (a *testActor) Wait(L *lua.LState, work func(context.Context)) {
	a.vm.Park(func() {
		a.runToken.Unlock()
		defer a.runToken.Lock()
		work(a.ctx)
	})
	if a.ctx.Err() != nil {
		luavm.Abort(L, hostlib.ErrEnded)
	}
}

func (a *testActor) Call(what string, fn lua.LValue, args ...lua.LValue) ([]lua.LValue, error) {
	results, err := a.vm.Call(fn, args...)
	if err != nil {
		a.log.Error(what, "error", err)
	}
	return results, err
}

func (a *testActor) Spawn(task func())    { go a.turn(task) }
func (a *testActor) Post(handler func())  { go a.turn(handler) }
func (a *testActor) Stay(<-chan struct{}) {}

func (a *testActor) Try(what string, _ func(error) bool, fn lua.LValue, args ...lua.LValue) error {
	_, err := a.Call(what, fn, args...)
	return err
}

func (a *testActor) turn(fn func()) {
	a.runToken.Lock()
	defer a.runToken.Unlock()
	if a.ctx.Err() == nil {
		fn()
	}
}

// eval returns the results of source as text, joined by spaces.
func (a *testActor) eval(source string) (text string, err error) {
	chunk, err := luavm.Compile("app.lua", []byte(source))
	if err != nil {
		return "", err
	}
	a.turn(func() {
		var results []lua.LValue
		results, err = a.vm.Call(a.vm.Load(chunk))
		for _, v := range results {
			text += " " + v.String()
		}
	})
	return strings.TrimPrefix(text, " "), err
}

func (a *testActor) run(source string) string {
	a.t.Helper()
	text, err := a.eval(source)
	if err != nil {
		a.t.Fatalf("%s\nfailed: %v", source, err)
	}
	return text
}

func (a *testActor) gives(source, want string) {
	a.t.Helper()
	if got, err := a.eval(source); got != want || err != nil {
		a.t.Errorf("%s\n got %.300q, %v\nwant %.300q", source, got, err, want)
	}
}

func (a *testActor) fails(source, want string) {
	a.t.Helper()
	if _, err := a.eval(source); err == nil || !strings.Contains(err.Error(), want) {
		a.t.Errorf("%s\n got error %v\nwant %s", source, err, want)
	}
}

// background runs source as a task, and delivers its results or its error.
func (a *testActor) background(source string) <-chan string {
	done := make(chan string, 1)
	go func() {
		text, err := a.eval(source)
		if err != nil {
			text = err.Error()
		}
		done <- text
	}()
	return done
}

func (a *testActor) set(name string, v lua.LValue) { a.turn(func() { a.vm.L().SetGlobal(name, v) }) }

func (a *testActor) end() {
	a.cancel()
	a.runToken.Lock()
	defer a.runToken.Unlock()
	a.version.End()
	a.vm.Close()
}

// testNode is a node: a host, and the version that runs on it.
type testNode struct {
	*testActor
	t           testing.TB
	host        *hostlib.Host
	logger      *slog.Logger
	files       memoryFiles
	log, stdout syncBuffer
	gate        sync.RWMutex // held during a swap
	arrived     syncBuffer   // a byte for each call of Do
}

func newTestNode(t testing.TB, changes ...func(*hostlib.Config)) *testNode {
	r := &testNode{t: t}
	config := hostlib.Config{Machine: hostlib.NewReal(nil), Do: r.do, Stdout: &r.stdout, Logger: slog.New(slog.NewJSONHandler(&r.log, nil))}
	for _, change := range changes {
		change(&config)
	}
	r.host, r.logger = hostlib.New(config), config.Logger
	r.next()
	t.Cleanup(func() { r.end(); r.host.Close() })
	return r
}

func (r *testNode) do(_ context.Context, fn func()) error {
	_, _ = r.arrived.Write([]byte{0})
	r.gate.RLock()
	a := r.testActor
	r.gate.RUnlock()
	a.turn(fn)
	return a.ctx.Err()
}

// next ends the running version, and begins another.
func (r *testNode) next() {
	if r.testActor != nil {
		r.end()
	}
	a := &testActor{t: r.t, version: r.host.Version(r.files), vm: must(luavm.Open(luavm.Options{})), log: r.logger}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	a.vm.LimitDescriptors(a.version.Take)
	L := a.vm.L()
	a.null = L.NewUserData()
	a.null.Value = luaval.Null{}
	b := a.version.Bind(a)
	L.SetGlobal("luat", luavm.Record(L, map[string]lua.LValue{
		"exec": exec.Open(b), "file": file.Open(b), "host": gomodule.Open(b), "http": http.Open(b),
		"base64": encoding.OpenBase64(b), "fs": luafs.Open(b), "hash": hash.Open(b), "hex": encoding.OpenHex(b),
		"json": json.Open(b), "lines": lines.Open(b), "log": log.Open(b),
	}))
	r.testActor = a
}

// held counts the resources of the running version.
func (r *testNode) held() (count int) {
	for _, resource := range hostlib.Leased[hostlib.Resource](r.version) {
		if resource.(interface{ HeldBy(*hostlib.Version) bool }).HeldBy(r.version) {
			count++
		}
	}
	return count
}

// swap runs each init as a version of its own; all but the last stand for inits that failed.
func (r *testNode) swap(inits ...string) (result string) {
	r.t.Helper()
	r.gate.Lock()
	defer r.gate.Unlock()
	for _, source := range inits {
		r.next()
		result = r.run(source)
	}
	r.host.EndSwap()
	return result
}

func (r *testNode) logged(want string) {
	r.t.Helper()
	eventually(r.t, "the log has "+want, func() bool { return strings.Contains(r.log.String(), want) })
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never true: " + what)
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %#v, want %#v", got, want)
	}
}

type syncBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

type memoryFiles map[string]string

type memoryFile struct{ *strings.Reader }

func (memoryFile) Close() error { return nil }

func (m memoryFiles) Open(path string) (io.ReadSeekCloser, string, error) {
	_, err := m.Path(path)
	return memoryFile{strings.NewReader(m[path])}, "tag" + m[path], err
}

func (m memoryFiles) Path(path string) (string, error) {
	switch text, found := m[path]; {
	case !found:
		return "", fs.ErrNotExist
	case text == "damaged":
		return "", errors.New("the disk failed")
	}
	return "/release/" + path, nil
}

func (memoryFiles) IsModule(path string) bool { return strings.HasSuffix(path, ".lua") }
