package faults

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

var fleetSize = flag.Int("nodes", 30, "the size of the fleet in TestAnUpdateSpreads")

const (
	assetSize = 100 << 10
	idleTime  = 10 * time.Second
	// recordSize allows for what each node hears of every other's new version.
	recordSize = 2 << 10
)

// bulkyApp has an asset that neither compresses nor shares a chunk with another version's.
func bulkyApp(minor byte) fstest.MapFS {
	asset := make([]byte, assetSize)
	_, _ = rand.NewChaCha8([32]byte{minor}).Read(asset)
	return fstest.MapFS{
		"asset.bin": {Data: asset},
		"app.lua":   {Data: fmt.Appendf(nil, `return { version = "1.%d.0", files = { "asset.bin" } }`, minor)},
	}
}

// TestAnUpdateSpreads is a benchmark of traffic and simulated time when -nodes is large. A bubble needs a test to run in.
func TestAnUpdateSpreads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fleet := must(simfleet.New(1))
		defer fleet.Close()
		fleet.Net.SetLatency(time.Millisecond, time.Millisecond)
		random := rand.New(rand.NewPCG(1, 1))
		must(fleet.Start(node.Config{Name: nodeName(0)}))
		spread(t, fleet, 0)
		for i := 1; i < *fleetSize; i++ {
			// Each knows the address of one that came before it.
			must(fleet.Start(node.Config{Name: nodeName(i), Hints: []string{nodeName(random.IntN(i)) + ":7370"}}))
		}
		machines := fleet.Machines()
		idle := awaitQuiet(t, fleet)
		var took time.Duration
		update := received(fleet, func() { took = spread(t, fleet, 1); time.Sleep(idleTime - took) })

		c := must(fleet.Connect(t.Context(), client.Config{}))
		defer c.Close()
		var links []int64
		for _, member := range client.Online(c.Members()) {
			links = append(links, int64(len(member.Links)))
		}
		t.Logf("%d nodes run a new release of %d bytes after %v of simulated time", len(machines), assetSize, took)
		t.Logf("links per node: %s", summary(links))
		t.Logf("bytes received per node in %v with the update: %s", idleTime, summary(update))
		t.Logf("bytes received per node in %v idle: %s", idleTime, summary(idle))
		if len(links) != len(machines) || slices.Max(links) > 16 || mean(update) > float64(assetSize*5/4+recordSize*len(machines)) {
			t.Errorf("wanted all in reach (%d are), at most 16 links each, and the release received about once", len(links))
		}
	})
}

// awaitQuiet waits until the fleet says nothing but that its links live, and returns that traffic.
func awaitQuiet(t *testing.T, fleet *simfleet.Fleet) []int64 {
	for began := time.Now(); time.Since(began) < 10*time.Minute; {
		if idle := received(fleet, func() { time.Sleep(idleTime) }); slices.Max(idle) < 1000 {
			t.Logf("awaitQuiet after %v", time.Since(began)-idleTime)
			return idle
		}
	}
	t.Fatal("the fleet never calms down")
	return nil
}

// spread publishes a release, and returns how long it took from connecting until every node ran it.
func spread(t *testing.T, fleet *simfleet.Fleet, minor byte) time.Duration {
	began := time.Now()
	rollout, err := fleet.Publish(t.Context(), bulkyApp(minor), client.Publishing{Wait: client.Wait{None: true}})
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range fleet.Machines() {
		for status, changed := m.Node().Watch(); status.Hash != rollout.Hash; status, changed = m.Node().Watch() {
			select {
			case <-changed:
			case <-time.After(patience):
				t.Fatal(describe(status))
			}
		}
	}
	return time.Since(began)
}

func received(fleet *simfleet.Fleet, during func()) []int64 {
	machines := fleet.Machines()
	bytes := make([]int64, len(machines))
	for i, m := range machines {
		bytes[i] = -fleet.Net.Host(m.Name()).Received()
	}
	during()
	for i, m := range machines {
		bytes[i] += fleet.Net.Host(m.Name()).Received()
	}
	return bytes
}

func mean(values []int64) (sum float64) {
	for _, value := range values {
		sum += float64(value)
	}
	return sum / float64(len(values))
}

func summary(values []int64) string {
	sorted := slices.Sorted(slices.Values(values))
	return fmt.Sprintf("mean %.1f, median %d, most %d", mean(values), sorted[len(sorted)/2], sorted[len(sorted)-1])
}
