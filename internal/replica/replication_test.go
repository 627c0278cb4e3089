package replica

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestConvergenceUnderPartitionsLossAndCrashes(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { runFaults(t, seed) })
	}
}

func runFaults(t *testing.T, seed uint64) {
	ids := []string{"a", "b", "c", "d", "e"}
	n := newNetwork(t, seed, ids...)
	random := n.random
	n.loss, n.repeats, n.jitter = random.Float64()/2, 0.1, 30*time.Millisecond
	saved, savedAdds, adds := map[string][]byte{}, map[string]float64{}, map[string]float64{}
	var total, atRisk float64
	for range 600 {
		i, key := random.IntN(len(ids)), fmt.Sprint(random.IntN(150))
		id := ids[i]
		switch node, roll := n.nodes[id], random.IntN(100); {
		case roll < 20:
			_ = node.CounterAdd("n", 1)
			adds[id]++
			total++
		case roll < 55:
			node.MapSet("m", key, fmt.Append(nil, random.Int()))
		case roll < 65:
			node.MapDelete("m", key)
		case roll < 66:
			node.live().Clear(Object{Set, "s"})
		case roll < 75:
			node.SetAdd("s", key)
		case roll < 85:
			node.SetRemove("s", key)
		case roll < 91:
			node.SetPartners([]string{ids[(i+1+random.IntN(4))%5], ids[(i+1+random.IntN(4))%5]})
		case roll < 94:
			n.side[id] = random.IntN(2)
		case roll < 98:
			saved[id], savedAdds[id] = node.Snapshot(), adds[id]
		default:
			n.start(id, saved[id])
			atRisk += adds[id] - savedAdds[id]
			adds[id] = savedAdds[id]
		}
		n.pass(time.Duration(random.IntN(100)) * time.Millisecond)
	}
	// The least that connects them: a chain in which each names only the next. Loss goes on.
	clear(n.side)
	for i, id := range ids {
		n.nodes[id].SetPartners(ids[i+1 : min(i+2, len(ids))])
	}
	n.loss = 0.1
	n.pass(5 * time.Minute)
	n.wantEqual()
	if got := n.nodes["a"].CounterValue("n"); got > total || got < total-atRisk {
		t.Errorf("the counter is %v after %v adds, of which crashes put %v at risk", got, total, atRisk)
	}
}

func TestConcurrentWritersConverge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := directly(t, "a", "b", "c")
		var writers sync.WaitGroup
		for id, node := range nodes {
			for range 2 {
				writers.Go(func() {
					for i := range 200 {
						draft := objects{node.Begin()}
						draft.MapSet("m", fmt.Sprint(i%10), []byte(id))
						draft.Commit()
						_ = node.CounterAdd("n", 1)
						time.Sleep(time.Millisecond)
					}
				})
			}
		}
		writers.Wait()
		time.Sleep(2 * batchTime)
		for id, node := range nodes {
			if node.CounterValue("n") != 1200 || !slices.Equal(node.Snapshot(), nodes["a"].Snapshot()) {
				t.Errorf("%s counts %v, or differs from a", id, node.CounterValue("n"))
			}
		}
	})
}

func TestABatchReachesEachNodeOnce(t *testing.T) {
	ids := []string{"a", "b", "c", "d", "e", "f"}
	for name, partners := range map[string]func(i int) []string{
		"all to all":    func(i int) []string { return slices.Concat(ids[:i], ids[i+1:]) },
		"one-way chain": func(i int) []string { return ids[max(i-1, 0):i] },
	} {
		n := newNetwork(t, 0, ids...)
		for i, id := range ids {
			n.nodes[id].SetPartners(partners(i))
		}
		n.pass(10 * time.Minute)
		for range 100 {
			_ = n.nodes["a"].CounterAdd("n", 1)
		}
		n.pass(20 * time.Millisecond)
		if n.wantEqual(); n.pushes != len(ids)-1 {
			t.Errorf("%s: %d frames", name, n.pushes)
		}
	}
}

func TestALostChangeIsRepairedWithinSeconds(t *testing.T) {
	n := newNetwork(t, 0, "a", "b")
	n.connect("a", "b")
	n.pass(10 * time.Second)
	n.loss = 1
	n.nodes["a"].SetAdd("s", "x")
	n.pass(100 * time.Millisecond)
	n.loss = 0
	n.pass(2 * time.Second)
	n.wantEqual()
}

func TestSteadyWritesDoNotStarveARepair(t *testing.T) {
	n := newNetwork(t, 0, "a", "b")
	a, b := n.nodes["a"], n.nodes["b"]
	n.connect("a", "b")
	a.SetAdd("s", "x")
	n.pass(10 * time.Second)
	n.loss = 1
	a.SetRemove("s", "x")
	n.pass(10 * time.Millisecond)
	n.loss = 0
	for range 12_000 {
		_, _ = a.CounterAdd("n", 1), b.CounterAdd("n", 1)
		n.pass(time.Millisecond)
	}
	if b.SetHas("s", "x") {
		t.Error("the removal never arrived")
	}
}

// filled returns two connected nodes with a map, half of whose writes were overwritten at random.
func filled(t testing.TB, keys int) *network {
	n := newNetwork(t, 0, "a", "b")
	for i := range keys {
		n.nodes["a"].MapSet("m", fmt.Sprint("key", i), []byte("some value"))
	}
	for range keys / 2 {
		n.nodes["a"].MapSet("m", fmt.Sprint("key", n.random.IntN(keys)), []byte("other value"))
	}
	n.connect("a", "b")
	n.pass(10 * time.Second)
	n.wantEqual()
	return n
}

// change returns the bytes that one write costs, with every check and repair that follows.
func (n *network) change(keys int, partitioned, remove bool) int {
	a, key := n.nodes["a"], fmt.Sprint("key", n.random.IntN(keys))
	return n.cost(5*time.Second, func() {
		if partitioned {
			n.side["b"] = 1
			n.connect("a")
			n.connect("b")
		}
		if remove {
			a.MapDelete("m", key)
		} else {
			a.MapSet("m", key, []byte("new value"))
		}
		if partitioned {
			n.pass(5 * time.Second)
			n.side["b"] = 0
			n.connect("a", "b")
		}
	})
}

func TestCostsDoNotFollowTheSize(t *testing.T) {
	const keys = 20_000
	n := filled(t, keys)
	for i := range 12 {
		if size := n.change(keys, i&1 != 0, i&2 != 0); size >= 1000 {
			t.Errorf("change %d sent %d bytes", i, size)
		}
		if n.nodes["a"].table.store.Digest() != n.nodes["b"].table.store.Digest() {
			t.Fatalf("change %d did not arrive", i)
		}
	}
	before := n.nodes["b"].Changes()
	if size := n.cost(time.Hour, func() {}); size > 60*100 || n.nodes["b"].Changes() != before {
		t.Errorf("an idle hour sent %d bytes, or counted as a change", size)
	}
}

func TestALateNodeGetsEverythingOnceInPieces(t *testing.T) {
	n := newNetwork(t, 0, "a", "b", "c")
	for i := range 8000 {
		n.nodes["a"].MapSet(fmt.Sprint("m", i%1000), fmt.Sprint(i), make([]byte, 1000))
	}
	n.connect("a", "b", "c")
	n.pass(10 * time.Second)
	late := n.start("late", nil)
	sent := n.cost(10*time.Second, func() { late.SetPartners([]string{"a", "b", "c"}) })
	if n.wantEqual(); n.largest > 1<<20 || sent > len(late.Snapshot())*5/4 {
		t.Errorf("%d bytes took %d, in frames of up to %d", len(late.Snapshot()), sent, n.largest)
	}
}

func TestHugeDifferencesAreRepaired(t *testing.T) {
	const keys = 40_000
	n := filled(t, keys)
	a := n.nodes["a"]

	// The late node has every write but none of the dead dots: more gaps than a summary holds.
	n.side["b"] = 1
	gappy := n.start("late", nil)
	delta, _ := a.table.store.Delta(a.table.store.Seen(), math.MaxInt)
	delta.Dead = nil
	if gappy.table.store.Merge(delta); len(gappy.table.store.Seen()) <= maxSpans {
		t.Fatalf("only %d gaps", len(gappy.table.store.Seen()))
	}
	for i := 0; i < keys; i += 3 {
		a.MapDelete("m", fmt.Sprint("key", i))
	}
	n.pass(time.Second)
	clear(n.side)
	gappy.SetPartners([]string{"a"})
	n.pass(20 * time.Second)
	if n.wantEqual(); n.largest > 1<<20 {
		t.Errorf("a frame had %d bytes", n.largest)
	}
}

func TestARepairNeverShowsAnOverwrittenValueAsMissing(t *testing.T) {
	for seed := range uint64(20) {
		n := newNetwork(t, seed, "a", "b")
		random := rand.New(rand.NewPCG(seed, 1))
		write := func() {
			for i := range 200 {
				node := n.nodes[string(rune('a'+random.IntN(2)))]
				node.MapSet("m", fmt.Sprint(i), fmt.Append(nil, random.Int()))
				_ = node.CounterAdd("n", 1)
			}
		}
		write()
		n.connect("a", "b")
		n.pass(5 * time.Second)
		counts := map[string]float64{}
		n.changed = func(id string, _ Change) {
			count := n.nodes[id].CounterValue("n")
			if keys := n.nodes[id].table.store.Len("map:m"); keys != 200 || count < counts[id] {
				t.Fatalf("seed %d: %s sees %d keys, and a count of %v after %v", seed, id, keys, count, counts[id])
			}
			counts[id] = count
		}
		n.side["a"] = 1
		write()
		n.pass(time.Duration(seed) * time.Second)
		clear(n.side)
		n.pass(10 * time.Second)
		n.wantEqual()
	}
}

func TestNodesThatAreGoneAreForgotten(t *testing.T) {
	n := newNetwork(t, 0, "a", "b")
	n.nodes["b"].SetPartners([]string{"a"})
	n.pass(time.Second)
	n.nodes["b"].SetAdd("s", "last word")
	n.nodes["b"].Close()
	n.pass(5 * time.Minute)
	if n.wantEqual(); len(n.events) > 0 {
		t.Errorf("%d timers are left", len(n.events))
	}
}

func FuzzReceive(f *testing.F) {
	seed := filled(f, 100).nodes["a"]
	saved, seen := seed.Snapshot(), seed.table.store.Seen()
	for kind := kindPush; kind <= kindSettle; kind++ {
		delta, _ := seed.table.store.Delta(seen, 200)
		f.Add(frame{kind: kind, numbers: []uint64{1}, spans: seen, delta: delta}.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		n := newNetwork(t, 0, "b")
		a := n.start("a", saved)
		n.connect("a", "b")
		if err := a.Receive("b", data); err != nil && a.Changes() > 0 {
			t.Errorf("a frame was applied in spite of %v", err)
		}
		n.pass(5 * time.Second)
		n.wantEqual()
		must(New(Config{Replica: "again"}, a.Snapshot()))
	})
}

func BenchmarkMapChange(b *testing.B) {
	const keys = 100_000
	n := filled(b, keys)
	for _, name := range []string{"connected", "partitioned"} {
		b.Run(name, func(b *testing.B) {
			total, most := 0, 0
			for b.Loop() {
				size := n.change(keys, name == "partitioned", false)
				total, most = total+size, max(most, size)
			}
			n.wantEqual()
			b.ReportMetric(float64(total)/float64(b.N), "wire-bytes/op")
			b.ReportMetric(float64(most), "max-wire-bytes")
		})
	}
}

func BenchmarkSnapshot(b *testing.B) {
	data := filled(b, 100_000).nodes["a"]
	for b.Loop() {
		b.SetBytes(int64(len(data.Snapshot())))
	}
}
