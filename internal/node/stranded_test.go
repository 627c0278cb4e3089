package node_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

// attempt publishes a release that may fail.
func (s story) attempt(files fstest.MapFS, how client.Publishing) {
	_, _ = s.Publish(context.Background(), files, how)
	time.Sleep(3 * time.Second)
}

func withAsset(files fstest.MapFS, size int) fstest.MapFS {
	files["clip"] = &fstest.MapFile{Data: []byte(strings.Repeat(string(files["app.lua"].Data), size/len(files["app.lua"].Data)))}
	return files
}

func TestANewcomerRunsAnEarlierReleaseWhileTheNewestIsBroken(t *testing.T) {
	for want, fault := range map[string][2]string{
		"boom":                        {"", `error("boom")`},
		"failed three times":          {"", `luat.every(0.5, function() error("no") end)`},
		"health returned false: cold": {`health = function() return false, "cold" end,`, ""},
	} {
		tell(t, node.Config{}, func(s story) {
			s.publish(app("1.1.0", "", ""))
			s.publish(app("1.2.0", "", ""))
			s.ok(s.rollback(false))
			s.attempt(app("1.2.1", "", ""), client.Publishing{Canary: []string{"a"}})
			s.attempt(app("1.2.1", fault[0], fault[1]), client.Publishing{Force: true})
			s.attempt(app("1.3.0", fault[0], fault[1]), client.Publishing{})
			time.Sleep(time.Minute)

			b := must(s.Start(node.Config{Name: "b"}))
			time.Sleep(20 * time.Second)
			s.add(b, 1, "1@1.1.0")
			s.ok(errors.Join(b.Stop(), b.Start()))
			s.is(b, "failed", want)
			s.publish(app("1.4.0", "", ""))
			s.add(b, 1, "2@1.4.0")
		})
	}
}

func TestANewcomerTakesNoEarlierReleaseBelowItsSchema(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.attempt(app("2.0.0", tenfold+`health = function(self) return self.n > 0, "empty" end,`, ""), client.Publishing{})
		b := must(s.Start(node.Config{Name: "b"}))
		time.Sleep(time.Minute)
		s.is(b, "failed", "empty")
		s.add(b, 1, "1@2.0.0")
		time.Sleep(2 * time.Second)
		s.is(b, "running", "")
	})
}

func TestAnAppThatKillsTheProcessAtEachStartLeavesEverMoreTimeForAFix(t *testing.T) {
	var machine atomic.Pointer[simfleet.Machine]
	var deaths atomic.Int32
	die := hostlib.Module{Functions: map[string]any{"now": func() { deaths.Add(1); machine.Load().Crash() }}}
	tell(t, node.Config{Modules: map[string]hostlib.Module{"die": die}}, func(s story) {
		machine.Store(s.a)
		s.publish(app("1.1.0", "", `if self.n > 7 then luat.host("die").now() end`))
		time.Sleep(time.Minute)
		s.add(s.a, 1, "8@1.1.0")
		s.ok(s.a.Stop())
		for range 3000 {
			if s.a.Node() == nil {
				s.ok(s.a.Start())
			}
			time.Sleep(100 * time.Millisecond)
		}
		// Three at once, and then after 1, 2, 4, 8, 16, 32, 60, 60 and 60 s.
		if deaths.Load() != 12 {
			t.Errorf("it died %d times in five minutes", deaths.Load())
		}
		s.is(s.a, "failed", "waits for a fix")
		s.publish(withAsset(app("1.2.0", `files = { "clip" },`, ""), 1<<20))
		s.add(s.a, 0, "8@1.2.0")
	})
}

func TestAFixDoesNotWaitForAnInitThatHangs(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.attempt(app("1.1.0", "", `self.n = 0 luat.sleep(3600)`), client.Publishing{Wait: client.Wait{Timeout: time.Second}})
		began := time.Now()
		s.publish(withAsset(app("1.2.0", `files = { "clip" },`, ""), 1<<20))
		s.add(s.a, 0, "7@1.2.0")
		if took := time.Since(began); took > 10*time.Second {
			t.Errorf("the fix took %v of simulated time", took)
		}
	})
}

func TestAReleaseIsNotBlamedForInheritedMemoryAfterARestartEither(t *testing.T) {
	var used atomic.Uint64
	tell(t, node.Config{MemoryLimit: 64 << 20, Memory: func(bool) uint64 { return used.Load() }}, func(s story) {
		time.Sleep(time.Minute)
		used.Store(80 << 20)
		time.Sleep(5 * time.Second)
		s.is(s.a, "failed", "publish a fix that deletes some of it")

		s.publish(app("1.1.0", "", ""))
		time.Sleep(time.Minute)
		s.ok(errors.Join(s.a.Stop(), s.a.Start()))
		time.Sleep(time.Minute)
		s.add(s.a, 0, "7@1.1.0")
		used.Store(100 << 20)
		time.Sleep(5 * time.Second)
		s.is(s.a, "failed", "passed its memory limit")
	})
}

func TestAFullDiskTakesALargeReleaseIntoMemoryAndSavesItLater(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.a.SetFull(true)
		if _, err := s.Publish(context.Background(), withAsset(app("1.1.0", `files = { "clip" },`, ""), 2<<20), client.Publishing{}); err == nil {
			t.Error("publish succeeded, though no disk has the release")
		}
		time.Sleep(time.Second)
		s.add(s.a, 0, "7@1.1.0")
		s.is(s.a, "running", "only in memory")
		s.a.SetFull(false)
		time.Sleep(6 * time.Second)
		s.a.Crash()
		s.ok(s.a.Start())
		s.add(s.a, 0, "7@1.1.0")
	})
}

func TestRepeatingAnUnsavedChangeIsNoAnswerEvenAfterAnUpdate(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.a.SetFull(true)
		for _, version := range []string{"1.1.0", "1.2.0"} {
			if _, err := s.a.Call(context.Background(), "x", "run", "self.n = 8"); err == nil {
				t.Fatalf("before %s it answered", version)
			}
			s.attempt(app(version, "", ""), client.Publishing{})
		}
		synctest.Wait()
	})
}

func TestAReleaseIsStoredBehindANodeThatHasItOnlyInMemory(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		b := must(s.Start(node.Config{Name: "b"}))
		time.Sleep(time.Minute)
		s.a.SetFull(true)
		s.Net.Cut("(client)", "b")
		must(s.Publish(s.Context(), withClip("1.1.0", 1), client.Publishing{Wait: client.Wait{None: true}}))
		s.ok(errors.Join(b.Stop(), b.Start()))
		s.add(b, 0, "0@1.1.0")
	})
}
