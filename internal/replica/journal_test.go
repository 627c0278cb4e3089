package replica

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/golden"
)

// disk holds a snapshot and its deltas.
type disk struct {
	records            [][]byte
	written, snapshots int
}

func (k *disk) write(u Update) {
	if u.Whole {
		k.records = nil
		k.snapshots++
	}
	if u.Data != nil {
		k.records = append(k.records, u.Data)
		k.written += len(u.Data)
	}
}

func (k *disk) save(d *Data) {
	u := d.Unsaved(false)
	k.write(u)
	u.Stored()
}

func (k *disk) size() int { return len(slices.Concat(k.records...)) }

func (k *disk) restored() []byte {
	return must(New(Config{Replica: "reader"}, k.records...)).Snapshot()
}

func TestASnapshotAndItsDeltasRestoreTheLiveData(t *testing.T) {
	ids, folds := []string{"a", "b", "c"}, 0
	for seed := range uint64(6) {
		n := newNetwork(t, seed, ids...)
		n.loss, n.repeats, n.jitter = 0.2, 0.1, 30*time.Millisecond
		n.connect(ids...)
		random, disks := n.random, map[string]*disk{"a": {}, "b": {}, "c": {}}
		for step := range 1500 {
			id, name, key := ids[random.IntN(3)], fmt.Sprint(random.IntN(2)), fmt.Sprint(random.IntN(30))
			switch node, k, roll := n.nodes[id], disks[id], random.IntN(100); {
			case roll < 10:
				_ = node.CounterAdd(name, 1)
			case roll < 55:
				node.MapSet(name, key, make([]byte, 500*random.IntN(3)))
			case roll < 65:
				node.MapDelete(name, key)
			case roll < 72:
				node.SetAdd(name, key)
			case roll < 77:
				node.SetRemove(name, key)
			case roll < 78:
				node.live().Clear(Object{Map, name})
			case roll < 80:
				n.side[id] = random.IntN(2)
			case roll < 83: // the write fails
				node.Unsaved(random.IntN(20) == 0)
			case roll < 85: // it is reported as failed, and is on disk all the same
				k.write(node.Unsaved(false))
			case roll < 86:
				n.start(id, k.records...)
				n.connect(ids...)
			default: // more happens while it is written
				want, u := node.Snapshot(), node.Unsaved(false)
				if u.Whole && len(k.records) > 5 {
					folds++
				}
				node.MapDelete(name, key)
				n.pass(10 * time.Millisecond)
				k.write(u)
				if u.Stored(); !bytes.Equal(k.restored(), want) {
					t.Fatalf("seed %d, step %d: %s restores to other data", seed, step, id)
				}
			}
			n.pass(time.Duration(random.IntN(20)) * time.Millisecond)
		}
	}
	if folds < 6 {
		t.Errorf("only %d journals were folded", folds)
	}
}

func TestDeltasGoOnTopOfASnapshotOfVersion1(t *testing.T) {
	k := disk{records: [][]byte{golden.File(t, "frames/shared-snapshot")}}
	data := must(New(Config{Replica: "a"}, k.records...))
	if u := data.Unsaved(false); u.Data != nil {
		t.Errorf("unchanged data gives %d bytes", len(u.Data))
	}
	data.MapDelete("prices", "tea")
	if k.save(data); k.snapshots > 0 || !bytes.Equal(k.restored(), data.Snapshot()) {
		t.Error("the delete was not saved as a delta")
	}
	for _, damaged := range [][]byte{nil, k.records[1][:len(k.records[1])-1]} {
		if _, err := New(Config{Replica: "b"}, k.records[0], damaged); err == nil {
			t.Errorf("a delta cut to %d bytes was read", len(damaged))
		}
	}
}

func TestASnapshotIsDueUntilItIsStored(t *testing.T) {
	data := must(New(Config{Replica: "a"}))
	data.Unsaved(true)
	again := data.Unsaved(false)
	if again.Stored(); !again.Whole || data.Unsaved(false).Data != nil {
		t.Errorf("after a failed snapshot came %+v", again)
	}
}

func TestBytesSavedFollowWhatChanged(t *testing.T) {
	const keys, changes = 20_000, 500
	n := filled(t, keys)
	disks := map[string]*disk{"a": {}, "b": {}}
	for i := range changes + 1 {
		n.nodes["a"].MapSet("m", fmt.Sprint("key", n.random.IntN(keys)), fmt.Append(nil, "value ", i))
		n.pass(time.Second)
		for id, k := range disks {
			if k.save(n.nodes[id]); i == 0 {
				k.written = 0
			}
		}
	}
	for id, k := range disks {
		if k.written > 70*changes || !bytes.Equal(k.restored(), n.nodes[id].Snapshot()) {
			t.Errorf("%s wrote %d bytes for %d changes, or restores to other data", id, k.written, changes)
		}
	}
}

// Objects with long names that are written in turn make a snapshot far larger than the store's estimate.
func TestFoldingBoundsBothWhatIsStoredAndWhatIsWritten(t *testing.T) {
	const keys, changes = 2000, 10_000
	for _, name := range []string{"m", strings.Repeat("m", 199)} {
		data, k, random := must(New(Config{Replica: "a"})), disk{}, rand.New(rand.NewPCG(1, 0))
		set := func(i int) { data.MapSet(fmt.Sprint(name, i%7), fmt.Sprint(i), fmt.Append(nil, random.Int())) }
		for i := range keys {
			set(i)
		}
		for i := range changes {
			set(random.IntN(keys))
			if k.save(data); i%100 == 0 && k.size() > 2*len(data.Snapshot())+foldSlack {
				t.Fatalf("%d bytes are stored for %d", k.size(), len(data.Snapshot()))
			}
		}
		if each := k.written / changes; k.snapshots < 3 || each > 4*(len(name)+60) {
			t.Errorf("%d snapshots, and %d bytes for each change", k.snapshots, each)
		}
	}
}

func TestWritesCountsWhatAnAnswerMustWaitFor(t *testing.T) {
	n := newNetwork(t, 0, "a", "b")
	n.connect("a", "b")
	a, b := n.nodes["a"], n.nodes["b"]
	set := func() { a.MapSet("m", "k", []byte("v")) }
	remove := func() { a.MapDelete("m", "k") }
	wipe := func() { a.live().Clear(Object{Map, "m"}) }
	save := func() { a.Unsaved(false).Stored() }
	var pending Update
	for i, step := range []struct {
		do    func()
		rises bool
	}{
		{set, true},
		{set, true}, // the value is not on disk yet
		{func() { pending = a.Unsaved(false) }, false},
		{set, true},
		{func() { pending.Stored() }, false},
		{set, false},
		{func() { _ = a.CounterAdd("n", 0) }, false},
		{func() { _ = a.CounterAdd("n", 1) }, true},
		{set, false},
		{remove, true},
		{remove, true},
		{save, false},
		{remove, false},
		{wipe, false},
		{func() { b.MapSet("m", "k", []byte("v")); n.pass(time.Second) }, false},
		{set, true}, // a peer's write is not on this disk either
		{save, false},
		{func() { a.Begin().Clear(Object{Map, "m"}) }, false},
		{wipe, true},
	} {
		before := a.Writes()
		if step.do(); (a.Writes() > before) != step.rises {
			t.Errorf("step %d took it from %d to %d", i, before, a.Writes())
		}
	}
}

// BenchmarkSavedChange is one write a second, with its replication and checks, read back and saved on both nodes.
func BenchmarkSavedChange(b *testing.B) {
	for _, keys := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(keys, "keys"), func(b *testing.B) {
			n := filled(b, keys)
			writer, reader := n.nodes["a"].live(), n.nodes["b"].live()
			var own, peers disk
			own.save(writer.data)
			peers.save(reader.data)
			own.written = 0
			for i := 0; b.Loop(); i++ {
				key := fmt.Sprint("key", n.random.IntN(keys))
				writer.MapSet("m", key, fmt.Append(nil, "value ", i))
				n.pass(time.Second)
				reader.MapGet("m", key)
				own.save(writer.data)
				peers.save(reader.data)
			}
			b.ReportMetric(float64(own.written)/float64(b.N), "saved-bytes/op")
		})
	}
}

// BenchmarkRestore loads a snapshot alone, and with as many deltas as it can have.
func BenchmarkRestore(b *testing.B) {
	const keys = 100_000
	n := filled(b, keys)
	var k disk
	var full [][]byte
	for data := n.nodes["a"]; k.snapshots < 2; k.save(data) {
		full = k.records
		data.MapSet("m", fmt.Sprint("key", n.random.IntN(keys)), []byte("third value"))
	}
	for _, records := range [][][]byte{full[:1], full} {
		b.Run(fmt.Sprint(len(records)-1, "deltas"), func(b *testing.B) {
			for b.Loop() {
				must(New(Config{Replica: "b"}, records...))
			}
		})
	}
}
