package client_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

// All nodes are linked, so only a tree from the first that has the release reaches the others in one hop.
func TestAReleaseAndItsOutcomeTakeTheShortestPaths(t *testing.T) {
	const size, hop = 4, 5 * time.Millisecond
	synctest.Test(t, func(t *testing.T) {
		sim := must(simfleet.New(1))
		defer sim.Close()
		sim.Net.SetLatency(hop, 0)
		name := func(i int) string { return fmt.Sprint("n", i) }
		var peers []string
		for i := range size {
			peers = append(peers, must(sim.Start(node.Config{Name: name(i), Peers: peers})).Addr())
		}
		all := client.Publishing{Wait: client.Wait{Expect: size}}
		must(sim.Publish(t.Context(), till("1.0.0", "", ""), all))
		for i, entry := range peers {
			time.Sleep(2 * time.Minute)
			c := must(sim.Connect(t.Context(), client.Config{Peers: []string{entry}}))
			publish := func(patch int) time.Duration {
				bundle, began := must(simfleet.Build(t.Context(), till(fmt.Sprintf("1.%d.%d", i+1, patch), "", ""))), time.Now()
				must(c.Publish(t.Context(), bundle, all))
				return time.Since(began)
			}
			publish(0) // which also fetches the index of the release before
			time.Sleep(time.Minute)
			// One round trip asks what the fleet has, and one leads through the first node to the others.
			if hops := int(publish(1) / hop); hops != 2+4 {
				t.Errorf("a publish through %s took %d hops", name(i), hops)
			}
			c.Close()
		}
	})
}
