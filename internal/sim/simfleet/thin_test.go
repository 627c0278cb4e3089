package simfleet_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/sim/simnet"
)

var (
	lossy  = simnet.ThinLink{Rate: 512_000, Delay: 200 * time.Millisecond, Loss: 0.02}
	narrow = simnet.ThinLink{Rate: 64_000, Delay: 100 * time.Millisecond}
)

// kiosk is an app with a clip of size bytes, in so many files.
func kiosk(version string, size, files int) fstest.MapFS {
	app := fstest.MapFS{"app.lua": {Data: []byte(`local luat = require "luat"
return { name = "kiosk", version = "` + version + `", files = { "media" }, state = { got = 0 },
  init = function(self)
    local pages = luat.crdt.map("pages")
    self.atStart = pages:count()
    luat.export("kiosk", {
      get = function(_, key) return self[key] end,
      fill = function(_, count) for i = 1, count do pages:set("page" .. i, ("x"):rep(1000)) end end,
      take = function(_, text) self.got = #text end,
      give = function(_, size) return ("x"):rep(size) end,
      push = function(_, to, size) luat.ref("kiosk", to):take(("x"):rep(size)) end,
      pull = function(_, from, size) luat.spawn(function() self.got = #luat.ref("kiosk", from):give(size):await() end) end,
    })
  end }`)}}
	noise := rand.NewChaCha8([32]byte{})
	for i := range files {
		data := make([]byte, size/files)
		must(noise.Read(data))
		app[fmt.Sprint("media/", i)] = &fstest.MapFile{Data: data}
	}
	return app
}

// thinFleet is nodes that run kiosk, some of them behind a thin link.
type thinFleet struct {
	*simfleet.Fleet
	t        *testing.T
	link     simnet.ThinLink
	machines map[string]*simfleet.Machine
}

func withThinLink(t *testing.T, link simnet.ThinLink, names, behind []string, test func(f *thinFleet)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f := &thinFleet{must(simfleet.New(1)), t, link, map[string]*simfleet.Machine{}}
		defer f.Close()
		f.Net.Throttle(link, behind...)
		for _, name := range names {
			f.start(name)
		}
		time.Sleep(10 * time.Second)
		must(f.Publish(t.Context(), kiosk("1.0.0", 1, 1), client.Publishing{Wait: client.Wait{Expect: len(names)}}))
		test(f)
	})
}

func (f *thinFleet) start(name string) { f.machines[name] = must(f.Start(node.Config{Name: name})) }

func (f *thinFleet) call(name, method string, args ...any) any {
	return must(f.machines[name].Call(f.t.Context(), "kiosk", method, args...))
}

// watch runs `status` and a call to each node, every second until done, which must take at most slack times what the wire needs for size bytes.
func (f *thinFleet) watch(size int, slack float64, done func() bool) {
	f.t.Helper()
	began, wire := time.Now(), time.Duration(size)*8*time.Second/time.Duration(f.link.Rate)
	var slowest time.Duration
	for ; !done(); time.Sleep(time.Second) {
		if time.Since(began).Seconds() > slack*wire.Seconds() {
			f.t.Fatalf("not done after %v; the wire needs %v", time.Since(began), wire)
		}
		slowest = max(slowest, f.probe())
	}
	if slowest > 5*time.Second {
		f.t.Fail()
	}
	f.t.Logf("done after %v, where the wire needs %v; the slowest status took %v", time.Since(began), wire, slowest)
}

func (f *thinFleet) probe() time.Duration {
	ctx, cancel := context.WithTimeout(f.t.Context(), 10*time.Second)
	defer cancel()
	c := must(f.Connect(ctx, client.Config{Network: f.Net.Host("desk")}))
	defer c.Close()
	asked := time.Now()
	statuses := c.Status(ctx)
	took := time.Since(asked)
	for _, status := range statuses {
		if status.State == protocol.Offline {
			f.t.Fatalf("%s is listed as offline: %s", status.Name, status.Error)
		}
		if status.State == protocol.Running && status.Name == "pi" {
			if _, err := c.Call(ctx, status.ID, "kiosk", "give", must(actor.Pack(1))); err != nil {
				f.t.Fatal(err)
			}
		}
	}
	return took
}

func TestAReleaseCrossesAThinLinkOnce(t *testing.T) {
	for name, c := range map[string]struct {
		link        simnet.ThinLink
		behind      []string
		size, files int
	}{
		"to a node":                   {lossy, []string{"pi"}, 2_000_000, 1},
		"in small files":              {lossy, []string{"pi"}, 2_000_000, 100},
		"at 64 kbit":                  {narrow, []string{"pi"}, 1_200_000, 1},
		"at 64 kbit in a few files":   {narrow, []string{"pi"}, 1_000_000, 5},
		"to a site":                   {lossy, []string{"pi", "b", "c"}, 2_000_000, 1},
		"from a publisher":            {lossy, []string{"(client)"}, 2_000_000, 1},
		"from a publisher and a node": {lossy, []string{"(client)", "a"}, 2_000_000, 1},
	} {
		t.Run(name, func(t *testing.T) {
			withThinLink(t, c.link, []string{"a", "b", "pi", "c"}, c.behind, func(f *thinFleet) {
				published := make(chan error, 1)
				go func() {
					_, err := f.Publish(f.t.Context(), kiosk("1.1.0", c.size, c.files), client.Publishing{})
					published <- err
				}()
				f.watch(c.size, 2.5, func() bool { return len(published) > 0 })
				if err := <-published; err != nil {
					f.t.Fatal(err)
				}
				ratio := float64(f.Net.Carried(c.behind[0])) / float64(c.size)
				if f.t.Logf("the link carried %.2f times the release", ratio); ratio >= 1.25 {
					f.t.Fail()
				}
				if slices.ContainsFunc(f.Machines(), func(m *simfleet.Machine) bool { return m.Node().Status().Version != "1.1.0" }) {
					f.t.Error("a node lacks the release")
				}
			})
		})
	}
}

func TestALargeMessageLeavesAThinLinkUsable(t *testing.T) {
	const size = 500_000
	for name, call := range map[string][3]string{"a message": {"a", "push", "pi"}, "a reply": {"pi", "pull", "a"}} {
		t.Run(name, func(t *testing.T) {
			withThinLink(t, narrow, []string{"a", "pi"}, []string{"pi"}, func(f *thinFleet) {
				f.call(call[0], call[1], call[2], size)
				f.watch(size, 1.4, func() bool { return f.call("pi", "get", "got") == float64(size) })
			})
		})
	}
}

func TestStatusNoticesAPulledCableOnAThinLinkAndSoonerOnAFastOne(t *testing.T) {
	for name, c := range map[string]struct {
		link  simnet.ThinLink
		limit time.Duration
	}{"thin": {narrow, 6 * time.Second}, "fast": {simnet.ThinLink{Rate: 10_000_000}, 3 * time.Second}} {
		t.Run(name, func(t *testing.T) {
			withThinLink(t, c.link, []string{"a", "pi"}, []string{"pi"}, func(f *thinFleet) {
				command := must(f.Connect(f.t.Context(), client.Config{Hints: []string{f.machines["a"].Addr()}}))
				defer command.Close()
				if name == "thin" {
					f.call("a", "push", "pi", 500_000)
				}
				time.Sleep(10 * time.Second)
				f.Net.Isolate("pi")
				pulled := time.Now()
				if pi := command.Status(f.t.Context())[1]; pi.State != protocol.Offline || time.Since(pulled) > c.limit {
					f.t.Errorf("after %v it is %s", time.Since(pulled), pi.State)
				}
			})
		})
	}
}

func TestStatusWaitsLongerBeyondAThinLink(t *testing.T) {
	withThinLink(t, lossy, []string{"a", "pi"}, []string{"pi"}, func(f *thinFleet) {
		command := must(f.Connect(f.t.Context(), client.Config{Hints: []string{f.machines["a"].Addr()}}))
		defer command.Close()
		f.Net.Isolate("pi") // as when TCP loses one packet three times
		time.AfterFunc(3500*time.Millisecond, f.Net.HealAll)
		if pi := command.Status(f.t.Context())[1]; pi.State != protocol.Running {
			f.t.Errorf("it is %s: %s", pi.State, pi.Error)
		}
	})
}

func TestStatusTakesAnotherWayWhenALinkBreaksUnderIt(t *testing.T) {
	withThinLink(t, narrow, []string{"a", "b", "pi"}, []string{"pi"}, func(f *thinFleet) {
		for _, other := range []string{"b", "pi"} {
			f.Net.Cut("desk", other)
		}
		command := must(f.Connect(f.t.Context(), client.Config{Network: f.Net.Host("desk"), Hints: []string{f.machines["a"].Addr()}}))
		defer command.Close()
		time.AfterFunc(narrow.Delay/2, func() { f.Net.Reset("a", "pi") })
		if pi := command.Status(f.t.Context())[2]; pi.State != protocol.Running {
			f.t.Errorf("it is %s: %s", pi.State, pi.Error)
		}
	})
}

func TestANodeBehindAThinLinkGetsSharedDataOnceBeforeItStarts(t *testing.T) {
	const pages = 1000
	withThinLink(t, narrow, []string{"a", "b", "c", "d", "e"}, []string{"pi"}, func(f *thinFleet) {
		f.call("a", "fill", pages)
		time.Sleep(time.Minute)
		f.start("pi")
		time.Sleep(10 * time.Second) // until it is listed
		f.watch(pages*1000, 1.5, func() bool { return f.machines["pi"].Node().Status().State == protocol.Running })
		if got := f.call("pi", "get", "atStart"); got != float64(pages) {
			f.t.Errorf("it started with %v pages", got)
		}
	})
}
