package node_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

// withClip is an app with an asset that takes many round trips.
func withClip(version string, seed byte) fstest.MapFS {
	files, clip := app(version, `files = { "clip" },`, ""), make([]byte, 6<<20)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(clip)
	files["clip"] = &fstest.MapFile{Data: clip}
	return files
}

// tellFarApart is tell with a second node, and a network on which an upload takes seconds.
func tellFarApart(t *testing.T, test func(s story, b *simfleet.Machine)) {
	tell(t, node.Config{}, func(s story) {
		s.Net.SetLatency(400*time.Millisecond, 0)
		b := must(s.Start(node.Config{Name: "b", Membership: s.Owner.Membership()}))
		time.Sleep(time.Minute)
		test(s, b)
	})
}

func (s story) awaitUpload(to ...*simfleet.Machine) {
	for range 6000 {
		for _, m := range to {
			if m.Node().Status().Fetched > 0 {
				return
			}
		}
		time.Sleep(10 * time.Millisecond)
	}
	s.Error("no upload began")
}

// unharmed checks that the nodes know nothing of 1.1.0, and that other code can have that version.
func (s story) unharmed(nodes ...*simfleet.Machine) {
	s.Helper()
	time.Sleep(time.Minute)
	for _, m := range nodes {
		if got := m.Node().Status(); got.State != "running" || got.Version != "1.0.0" || got.Error != "" || got.Size != 0 {
			s.Fatalf("got %+v", got)
		}
	}
	s.publish(withClip("1.1.0", 2))
	s.add(s.a, 0, "7@1.1.0")
}

func TestACommandThatDiesInMidUploadLeavesNoTrace(t *testing.T) {
	for _, canary := range []string{"", "b"} {
		tellFarApart(t, func(s story, b *simfleet.Machine) {
			go func() { s.awaitUpload(s.a, b); s.Net.Isolate("(client)") }()
			rollout, err := s.Publish(s.Context(), withClip("1.1.0", 1), client.Publishing{Canary: strings.Fields(canary)})
			if !errors.Is(err, fault.ErrUnreachable) || rollout.Version != "" {
				s.Fatalf("got %v and %+v", err, rollout)
			}
			s.Net.HealAll()
			s.unharmed(s.a, b)
		})
	}
}

func TestAnUploadShowsItsProgressAndOutlastsABrokenLink(t *testing.T) {
	tellFarApart(t, func(s story, b *simfleet.Machine) {
		broken := false
		_, err := s.Publish(s.Context(), withClip("1.1.0", 1), client.Publishing{Wait: client.Wait{Progress: func(r client.Rollout) {
			if !broken && r.Nodes[0].Fetched > 0 && s.a.Node().Known("app").Version.String() == "1.0.0" {
				broken = true
				s.Net.Reset("(client)", "a")
				s.Net.Reset("(client)", "b")
			}
		}}})
		if err != nil || !broken {
			s.Fatalf("got %v; progress was shown: %v", err, broken)
		}
		s.add(b, 0, "0@1.1.0")
	})
}

func TestAnUploadThatRunsOutOfTimePublishesNothing(t *testing.T) {
	tellFarApart(t, func(s story, b *simfleet.Machine) {
		_, err := s.Publish(s.Context(), withClip("1.1.0", 1), client.Publishing{Wait: client.Wait{Timeout: time.Second}})
		if !errors.Is(err, fault.ErrUnreachable) || !strings.Contains(err.Error(), "nothing is published") {
			s.Fatalf("got %v", err)
		}
		s.unharmed(s.a, b)
	})
}

func TestAnAssetThatIsEditedAfterTheBuildPublishesNothing(t *testing.T) {
	for _, size := range []int{100, 100 << 10, 1 << 20} {
		for name, edit := range map[string]func(fstest.MapFS){
			"in place":  func(files fstest.MapFS) { files["clip"].Data[size/2]++ },
			"shortened": func(files fstest.MapFS) { files["clip"].Data = nil },
			"removed":   func(files fstest.MapFS) { delete(files, "clip") },
		} {
			tell(t, node.Config{}, func(s story) {
				files := withClip("1.1.0", 1)
				files["clip"].Data = files["clip"].Data[:size]
				bundle := must(simfleet.Build(s.Context(), files))
				edit(files)
				err := s.command(func(c *client.Client) (client.Rollout, error) {
					return c.Publish(s.Context(), bundle, client.Publishing{})
				})
				if !errors.Is(err, release.ErrChanged) || !errors.Is(err, fault.ErrBadInput) {
					s.Fatalf("%d bytes, %s: got %v", size, name, err)
				}
				s.is(s.a, "running", "")
				s.publish(app("1.1.0", "", ""))
			})
		}
	}
}

func TestAnUploadGoesToANodeThatHasRoomForIt(t *testing.T) {
	// No release fits in so little memory.
	tell(t, node.Config{MemoryLimit: 1 << 10, Memory: func(bool) uint64 { return 0 }}, func(s story) {
		s.a.SetFull(true)
		_, err := s.Publish(s.Context(), withClip("1.1.0", 1), client.Publishing{})
		if err == nil || !strings.Contains(err.Error(), "a cannot store the release") {
			s.Fatalf("got %v", err)
		}
		b := must(s.Start(node.Config{Name: "b"}))
		time.Sleep(time.Minute)
		s.Net.Cut("(client)", "b")
		must(s.Publish(s.Context(), withClip("1.1.0", 2), client.Publishing{Wait: client.Wait{None: true}}))
		s.a.SetFull(false)
		time.Sleep(time.Minute)
		s.add(s.a, 0, "7@1.1.0")
		s.add(b, 0, "0@1.1.0")
	})
}

func TestANodeAnnouncesItsOwnReleaseOnceAnotherHasTheFiles(t *testing.T) {
	tellFarApart(t, func(s story, b *simfleet.Machine) {
		announced := make(chan string, 3)
		var dead atomic.Bool // a simulated crash cuts the network and the disk before it ends the goroutines
		offer := func(version string, seed byte) {
			must(b.Node().Offer(must(simfleet.Build(s.Context(), withClip(version, seed))), node.Offering{Announced: func() {
				if !dead.Load() {
					announced <- version
				}
			}}))
		}
		go func() { s.awaitUpload(s.a); dead.Store(true); b.Crash() }()
		offer("1.1.0", 1)
		s.unharmed(s.a)

		s.ok(b.Start())
		dead.Store(false)
		time.Sleep(time.Minute)
		offer("1.3.0", 3)
		offer("1.2.0", 4)
		time.Sleep(time.Minute)
		if version := <-announced; version != "1.2.0" || len(announced) > 0 {
			s.Fatalf("%s was announced, and %d more", version, len(announced))
		}
		s.add(s.a, 0, "7@1.2.0")
		s.add(b, 0, "0@1.2.0")
	})
}

func TestASmallEditRunsOneTripAfterItIsSent(t *testing.T) {
	const trip = 400 * time.Millisecond
	tellFarApart(t, func(s story, _ *simfleet.Machine) {
		c := must(s.Connect(s.Context(), client.Config{Peers: []string{s.a.Addr()}}))
		defer c.Close()
		// Warn is called when the plan is made.
		check := func([]string) {
			time.AfterFunc(trip+trip/10, func() {
				if got := s.a.Node().Status(); got.Version != "1.1.0" {
					s.Errorf("got %+v", got)
				}
			})
		}
		must(c.Publish(s.Context(), must(simfleet.Build(s.Context(), app("1.1.0", "", ""))), client.Publishing{Warn: check}))
	})
}

func TestPublishSucceedsWhenItsOnlyNeighbourHasJustStopped(t *testing.T) {
	for _, planned := range []bool{false, true} {
		tell(t, node.Config{}, func(s story) {
			b := must(s.Start(node.Config{Name: "b"}))
			time.Sleep(time.Minute)
			c := must(s.Connect(s.Context(), client.Config{Hints: []string{b.Addr()}}))
			defer c.Close()
			if !planned {
				s.ok(b.Stop())
			}
			_, err := c.Publish(s.Context(), must(simfleet.Build(s.Context(), app("1.1.0", "", ""))), client.Publishing{Warn: func([]string) { s.ok(b.Stop()) }})
			s.ok(err)
			s.add(s.a, 0, "7@1.1.0")
		})
	}
}

func TestPublishPassesOverANodeThatHasJustStopped(t *testing.T) {
	for _, jitter := range []time.Duration{0, time.Millisecond, 50 * time.Millisecond} {
		tell(t, node.Config{}, func(s story) {
			var nodes []*simfleet.Machine
			for i := range 12 {
				nodes = append(nodes, must(s.Start(node.Config{Name: fmt.Sprint("n", i)})))
			}
			time.Sleep(time.Minute)
			s.Net.SetLatency(time.Millisecond, jitter)
			for i, m := range nodes {
				s.ok(m.Stop())
				if rollout, err := s.Publish(context.Background(), app(fmt.Sprint("1.1.", i), "", ""), client.Publishing{}); err != nil {
					s.Fatalf("%v: %+v", err, rollout)
				}
			}
		})
	}
}
