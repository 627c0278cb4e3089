package mesh

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/net/link"
)

var fleetSize = flag.Int("nodes", 60, "size of the largest simulated fleet")

// departures counts the members that are reported offline after they were online.
type departures struct {
	noHandler
	counting *atomic.Bool
	count    *atomic.Int64
}

func (d departures) MembersChanged(changed []Member, _ []string) {
	for _, member := range changed {
		if !member.Online && d.counting.Load() {
			d.count.Add(1)
		}
	}
}

// closeTogether is quicker than closing in turn, where each departure is flooded.
func closeTogether(nodes []*node) {
	var closing sync.WaitGroup
	for _, n := range nodes {
		closing.Go(n.Close)
	}
	closing.Wait()
}

// checkIdle watches a fleet for a while. A node may send a heartbeat on each link at each beat, and do nothing else.
func (f *fleet) checkIdle(nodes []*node) error {
	const beats, heartbeatBytes = 20, 1 // without TLS
	sent, dials := make([]int64, len(nodes)), make([]int64, len(nodes))
	for i, n := range nodes {
		host := f.net.Host(n.config.Self.Name)
		sent[i], dials[i] = host.Sent(), host.Dials()
	}
	time.Sleep(beats * link.BeatInterval)
	for i, n := range nodes {
		host, links := f.net.Host(n.config.Self.Name), len(n.Neighbours())
		// The beats at both ends of the period may fall inside it.
		allowed := int64(links * (beats + 1) * heartbeatBytes)
		if got := host.Sent() - sent[i]; got > allowed {
			return fmt.Errorf("%s sent %d bytes; the heartbeats of its %d links take %d", n.config.Self.Name, got, links, allowed)
		}
		if host.Dials() != dials[i] {
			return fmt.Errorf("%s dialed", n.config.Self.Name)
		}
	}
	return nil
}

func TestIdleCheckNoticesOneRecordOrOneDial(t *testing.T) {
	for want, disturb := range map[string]func(*fleet, *node){
		"bytes":     func(_ *fleet, n *node) { n.Describe(Description{Name: "n1", App: "other"}) },
		"n1 dialed": func(f *fleet, _ *node) { _, _ = f.net.Host("n1").Dial(f.t.Context(), "nobody:1") },
	} {
		simulate(t, func(t *testing.T, f *fleet) {
			nodes := f.join(20)
			time.Sleep(30 * time.Second)
			if err := f.checkIdle(nodes); err != nil {
				t.Fatal(err)
			}
			time.AfterFunc(time.Second, func() { disturb(f, nodes[1]) })
			if err := f.checkIdle(nodes); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%v lacks %q", err, want)
			}
		})
	}
}

func TestLargeFleetSettlesWithFewLinksAndFlatTraffic(t *testing.T) {
	for _, size := range []int{20, *fleetSize} {
		simulate(t, func(t *testing.T, f *fleet) {
			left := departures{counting: new(atomic.Bool), count: new(atomic.Int64)}
			nodes := f.join(size, func(c *Config) { c.Handler = left })
			defer closeTogether(nodes)
			took := f.converge(time.Minute, nodes...)
			synctest.Wait()
			left.counting.Store(true)
			time.Sleep(30 * time.Second)
			joining := f.net.Host("n1").Sent()
			if err := f.checkIdle(nodes); err != nil {
				t.Error(err)
			}
			most, all, hops := 0, 0, 0
			for _, n := range nodes {
				n.loop.locked(func() {
					links := len(n.links.byID)
					most, all, hops = max(most, links), all+links, max(hops, n.dir.graph.Distance(nodes[size-1].ID()))
				})
			}
			t.Logf("%d nodes: all online after %v, %d KiB sent by one; links %.1f on average, %d at most; %d hops",
				size, took, joining>>10, float64(all)/float64(size), most, hops)
			if most > manyLinks || left.count.Load() != 0 {
				t.Errorf("a node has %d links, and %d members seemed to leave", most, left.count.Load())
			}
			left.counting.Store(false)
			f.net.Isolate("n1")
			f.within(15*time.Second, "all see a power cut", func() bool {
				for _, n := range nodes[2:] {
					if n.online() != size-2 {
						return false
					}
				}
				return true
			})
			f.net.HealAll()
			t.Log("a replugged node is back everywhere after", f.converge(15*time.Second, nodes...))
		})
	}
}

func TestFleetInWhichAllDialAllSheds(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		var names []string
		for i := range 24 {
			names = append(names, fmt.Sprint("n", i))
		}
		left := departures{counting: new(atomic.Bool), count: new(atomic.Int64)}
		nodes := f.join(len(names), peers(names...), func(c *Config) { c.Handler = left })
		f.converge(time.Second, nodes...)
		synctest.Wait()
		left.counting.Store(true)
		time.Sleep(30 * time.Second)
		if left.count.Load() != 0 {
			t.Errorf("shedding made %d members seem to leave", left.count.Load())
		}
		for _, n := range nodes {
			if links := len(n.Neighbours()); links > manyLinks {
				t.Errorf("%d links", links)
			}
		}
	})
}

func TestHubKeepsTheLinksOfNodesThatReachNobodyElse(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		for i := range 20 * 20 {
			f.net.Cut(fmt.Sprint("n", 1+i/20), fmt.Sprint("n", 1+i%20))
		}
		nodes := f.join(21)
		time.Sleep(time.Minute)
		if ups := read(nodes[0], &nodes[0].ups); ups != 20 || len(nodes[0].Neighbours()) != 20 {
			t.Errorf("%d links came up", ups)
		}
	})
}

func TestNodesLinkedOnlyToHubsLinkToEachOther(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		nodes := f.join(70, peers("n0", "n1", "n2", "n3"))
		defer closeTogether(nodes)
		time.Sleep(20 * time.Second)
		f.converge(time.Second, nodes...)
		for _, n := range nodes {
			if links := len(n.Neighbours()); links > manyLinks {
				t.Errorf("%d links", links)
			}
		}
	})
}

func TestNodesLinkPastTheOnlyOneThatJoinsTwoParts(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		// Each part has enough links of its own, so no node dials for want of them.
		const part = 7
		for i := range part * part {
			f.net.Cut(fmt.Sprint("n", 1+i/part), fmt.Sprint("n", 1+part+i%part))
		}
		nodes := f.join(1 + 2*part)
		defer closeTogether(nodes)
		time.Sleep(time.Minute)
		f.net.HealAll()
		time.Sleep(longestBypassPause * time.Second)
		for i := 1; i < len(nodes); i++ {
			if links := len(nodes[i].Neighbours()); links > manyLinks {
				t.Errorf("n%d has %d links", i, links)
			}
		}
		if !slices.ContainsFunc(nodes[1:1+part], func(a *node) bool {
			return slices.ContainsFunc(nodes[1+part:], func(b *node) bool { return a.Adjacent(a.ID(), b.ID()) })
		}) {
			t.Error("only n0 joins the two parts")
		}
	})
}
