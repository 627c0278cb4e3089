package luaapp

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/replica"
	"github.com/luat-go/luat-go/internal/storage/series"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// testNode is one node with no network. What the app prints, and each error that it reports, goes to out.
type testNode struct {
	t       testing.TB
	deps    Dependencies
	records *store.Staging
	disk    disk
	modules map[string]string
	app     atomic.Pointer[App]
	mu      sync.Mutex
	out     bytes.Buffer
}

func (s *testNode) Write(text []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.out.Write(text)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newTestNode(t testing.TB) *testNode { return newTestNodeWithLimit(t, 0) }

func newTestNodeWithLimit(t testing.TB, turnLimit time.Duration) *testNode {
	s := &testNode{t: t, records: store.NewStaging(store.NewMemory())}
	var system *actor.System
	system = must(actor.New(actor.Config{Node: actor.Node{ID: "id1", Name: "pi"}, TurnLimit: turnLimit, Unsaved: func() {
		go func() { system.Checkpoint(); system.Saved(true) }()
	}}))
	data := must(replica.New(replica.Config{Replica: "r", Clock: clock.System{}, Send: func(string, []byte) {}, Changed: func(c replica.Change) {
		s.app.Load().SharedChanged(c)
	}}, nil))
	s.deps = Dependencies{
		System: system, Shared: data, Series: series.NewSet(s.records, ""), Library: hostlib.New(hostlib.Config{Machine: hostlib.NewReal(nil)}), Stdout: s, Logger: slog.New(slog.DiscardHandler),
		Clock: clock.System{}, TurnLimit: 10 * time.Second,
		Env: Env{ID: "id1", Name: "pi", Dir: "/data"},
		Settings: sync.OnceValue(func() *Settings {
			return &Settings{Plain: map[string]string{"k": "v"}, Tags: map[string]string{"room": "hall"}}
		}),
		Failed: func(what string, err error) { must(s.Write([]byte("! " + what + ": " + err.Error() + "\n"))) },
		Exit:   func(int, bool) bool { return false },
	}
	t.Cleanup(func() {
		if err := system.Close(); err != nil {
			t.Error(err)
		}
		data.Close()
	})
	return s
}

func withNode(t *testing.T, test func(*testNode)) {
	synctest.Test(t, func(t *testing.T) { test(newTestNode(t)) })
}

func (s *testNode) load(source string) (*App, error) {
	entry, err := luavm.Compile("app.lua", []byte(`local luat = require "luat" `+source))
	if err != nil {
		return nil, err
	}
	return Load(context.Background(), Program{Name: "app.lua", Entry: entry, Module: func(name string) (*luavm.Chunk, error) {
		if source, ok := s.modules[name]; ok {
			return luavm.Compile(name+".lua", []byte(source))
		}
		return nil, nil
	}}, s.deps)
}

func (s *testNode) start(source string, old State) error {
	app, err := s.load(source)
	if err != nil {
		s.t.Fatal(err)
	}
	s.app.Store(app)
	return app.Start(context.Background(), old)
}

func (s *testNode) stop() State {
	s.app.Load().Drain(actor.Updated)
	defer s.deps.Series.Save(s.records.Put)
	state, last, err := s.app.Load().Teardown()
	s.disk.add(must(last, err))
	state.Data = must(luaval.Flatten(s.disk.base, s.disk.deltas))
	return state
}

// swap replaces the running version, if any.
func (s *testNode) swap(source string) {
	s.t.Helper()
	var old State
	if s.app.Load() != nil {
		old = s.stop()
	}
	if err := s.start(source, old); err != nil {
		s.t.Fatal(err)
	}
}

// printed lets a minute pass, and compares the output since the last call, with its lines joined by "|".
func (s *testNode) printed(want string) {
	s.t.Helper()
	time.Sleep(time.Minute)
	s.mu.Lock()
	defer s.mu.Unlock()
	if got := strings.NewReplacer("\n", "|", "\t", " ").Replace(strings.TrimSpace(s.out.String())); got != want {
		s.t.Errorf("\n got %s\nwant %s", got, want)
	}
	s.out.Reset()
}

// task returns an app that runs code as a task, with the export x behind the reference x.
func task(code string) string {
	return `return { version = "1.0.0", init = function(self)
	luat.export("x", {
		echo = function(_, ...) return ... end,
		slow = function(_, s, v) luat.sleep(s) return v end,
		fail = function() error("boom") end,
	})
	local x = luat.ref("x", "pi")
	luat.spawn(function() ` + code + ` end) end }`
}
