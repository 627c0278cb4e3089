package node_test

import (
	"context"
	"testing"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

func (s story) lua(m *simfleet.Machine, code, want string) {
	s.Helper()
	if got, err := m.Call(context.Background(), "x", "run", code); err != nil || got != want {
		s.Fatalf("%s gives %v, %v; want %s; status %+v", code, got, err, want, m.Node().Status())
	}
}

func TestNewcomersStartWithTheSharedData(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("1.1.0", "", `self.saw = luat.crdt.map("m"):get("volume", "nothing")`))
		s.lua(s.a, `local m = luat.crdt.map("m") for i = 1, 1000 do m:set(i, ("x"):rep(1000)) end m:set("volume", "7") return ""`, "")
		s.Net.SetLatency(100*time.Millisecond, 50*time.Millisecond)
		newcomers := []*simfleet.Machine{must(s.Start(node.Config{Name: "b"})), must(s.Start(node.Config{Name: "c"}))}
		time.Sleep(time.Minute)
		for _, m := range newcomers {
			s.lua(m, "return self.saw", "7")
			s.is(m, "running", "")
		}
	})
}

func TestValuesListsWhatWasWrittenApart(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		const m, list = `local m = luat.crdt.map("m") `, ` return table.concat(m:values("k"), " ") .. "/" .. m:get("k", "")`
		b := must(s.Start(node.Config{Name: "b"}))
		time.Sleep(time.Minute)
		s.lua(b, m+list, "/")
		s.Net.Isolate("b")
		s.lua(s.a, m+`m:set("k", "first") m:set("k", "a")`+list, "a/a")
		s.lua(b, m+`m:set("k", "b")`+list, "b/b")
		s.Net.HealAll()
		time.Sleep(2 * time.Minute)
		s.lua(s.a, m+list, "a b/a")
		s.lua(b, m+list, "a b/a")
		s.lua(b, m+`m:set("k", "both")`+list, "both/both")
		time.Sleep(time.Second)
		s.lua(s.a, m+list, "both/both")
	})
}

func TestARivalMigrationOfAMapIsToldFromAnEditedOne(t *testing.T) {
	const m = `local m = luat.crdt.map("m") `
	// Each release stores euros as so many parts. note is only in the new schema.
	parts := func(version, factor, edit string) fstest.MapFS {
		return app(version, `migrations = { ["1.1.0"] = { shared = { m = {
			up = function(euros) `+edit+` return { n = euros * `+factor+`, note = "" } end,
			down = function(v) return v.n / `+factor+` end } } } },`, "")
	}
	const write, read = m + `m:set("k", { n = 500, note = "!" }) return ""`, m + `return m:get("k").n .. m:get("k").note`
	for name, replace := range map[string]func(story){
		"forced": func(s story) {
			must(s.Publish(context.Background(), parts("1.1.0", "1000", ""), client.Publishing{Force: true}))
		},
		"rolled back": func(s story) {
			s.ok(s.rollback(false))
			s.publish(parts("1.1.1", "1000", ""))
		},
	} {
		t.Run(name, func(t *testing.T) {
			tell(t, node.Config{}, func(s story) {
				s.publish(parts("1.1.0", "100", ""))
				s.lua(s.a, write, "")
				replace(s)
				s.lua(s.a, read, "5000")
				s.publish(parts("1.2.0", "1000", ""))
				s.lua(s.a, read, "5000")
			})
		})
	}
	tell(t, node.Config{}, func(s story) {
		s.publish(parts("1.1.0", "100", ""))
		s.lua(s.a, write, "")
		s.publish(parts("1.2.0", "100", "assert(euros)"))
		s.lua(s.a, read, "500!")
		s.lua(s.a, write, "")
		s.ok(s.rollback(false))
		s.lua(s.a, read, "500!")
	})
}
