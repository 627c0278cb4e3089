package mesh

import (
	"flag"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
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

// closeTogether spares the last nodes from hearing of each departure.
func closeTogether(nodes []*node) {
	var closing sync.WaitGroup
	for _, n := range nodes {
		closing.Go(n.Close)
	}
	closing.Wait()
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
			totals := func() (sent, dials int64) {
				for i := range nodes {
					host := f.net.Host(fmt.Sprint("n", i))
					sent, dials = sent+host.Sent(), dials+host.Dials()
				}
				return sent, dials
			}
			joining, dialed := totals()
			time.Sleep(20 * time.Second)
			sent, dials := totals()
			most, all, hops := 0, 0, 0
			for _, n := range nodes {
				n.Mesh.mu.Lock()
				most, all, hops = max(most, len(n.peers)), all+len(n.peers), max(hops, n.members.Distance(nodes[size-1].ID()))
				n.Mesh.mu.Unlock()
			}
			idle := float64(sent-joining) / 20 / float64(size)
			t.Logf("%d nodes: all online after %v, %d KiB sent by each; links %.1f on average, %d at most; %d hops; idle %.1f B/s",
				size, took, joining/int64(size)>>10, float64(all)/float64(size), most, hops, idle)
			if most > manyLinks || idle > manyLinks || dials != dialed || left.count.Load() != 0 {
				t.Errorf("not calm: %d dials, %d departures", dials-dialed, left.count.Load())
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
