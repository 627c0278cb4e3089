package replica

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"
)

func writeSome(o objects) {
	_ = o.CounterAdd("x", 2.5)
	_ = o.CounterAdd("x", -1)
	o.SetAdd("x", "b")
	o.SetAdd("x", "a")
	o.SetAdd("x", "c")
	o.SetRemove("x", "c")
	o.MapSet("x", "empty", nil)
	o.MapSet("x", "k", []byte("v"))
	o.MapDelete("x", "old")
}

func view(o objects) string {
	_, hasEmpty := o.MapGet("x", "empty")
	old, _ := o.MapGet("x", "old")
	return fmt.Sprintf("%v %v %t %s %t %q", o.CounterValue("x"), o.SetList("x"), o.SetHas("x", "a"), o.MapAll("x"), hasEmpty, old)
}

const written = `1.5 [a b] true map[empty: k:v] true ""`

func TestObjectsSurviveACleanStop(t *testing.T) {
	config := Config{Replica: "a"}
	data := must(New(config, nil))
	writeSome(data.live())
	data.Close()
	again := must(New(config, data.Snapshot()))
	if got := view(again.live()); got != written {
		t.Errorf("got %s, want %s", got, written)
	}
	writeSome(data.live())
	if writeSome(again.live()); !bytes.Equal(again.Snapshot(), data.Snapshot()) {
		t.Error("the restarted replica numbers its writes differently")
	}
	if _, err := New(config, data.Snapshot()[:20]); err == nil {
		t.Error("a cut snapshot was read")
	}
}

func TestADraftTakesEffectOnCommitOnly(t *testing.T) {
	var changes []Change
	data := must(New(Config{Replica: "a", Changed: func(c Change) { changes = append(changes, c) }}, nil))
	data.MapSet("x", "old", []byte("was"))
	before, count := view(data.live()), data.Changes()
	changes = nil

	draft := objects{data.Begin()}
	writeSome(draft)
	if view(draft) != written || view(data.live()) != before || data.Changes() != count || changes != nil {
		t.Errorf("before Commit the draft shows %s and the data %s", view(draft), view(data.live()))
	}
	draft.Commit()
	draft.Commit()
	if view(draft) != written || view(data.live()) != written || data.Changes() == count {
		t.Errorf("after Commit the draft shows %s and the data %s", view(draft), view(data.live()))
	}
	if got, want := fmt.Sprint(changes), "[{{counter x} []} {{map x} [empty k old]} {{set x} [a b]}]"; got != want {
		t.Errorf("changes are %s, want %s", got, want)
	}
	draft.SetAdd("y", "later")
	if _ = draft.CounterAdd("y", 1); !data.SetHas("y", "later") || data.CounterValue("y") != 1 {
		t.Error("a write after Commit was lost")
	}
}

func TestADraftShowsWhatItsCommitWillLeave(t *testing.T) {
	m := Object{Map, "m"}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		data, want := must(New(Config{Replica: "a"})), map[string][]byte{}
		check := func(o objects) {
			key := fmt.Sprint(random.IntN(8))
			value, _ := o.MapGet("m", key)
			if got := o.MapAll("m"); !maps.EqualFunc(got, want, bytes.Equal) || o.Count(m) != len(want) || !bytes.Equal(value, want[key]) {
				t.Fatalf("seed %d: %d keys in %s, want %s", seed, o.Count(m), got, want)
			}
		}
		for range 3 {
			draft := objects{data.Begin()}
			for i := range 20 {
				switch key, roll := fmt.Sprint(random.IntN(8)), random.IntN(20); {
				case i == 10:
					draft.Commit()
				case roll < 12:
					want[key] = fmt.Append(nil, roll)
					draft.MapSet("m", key, want[key])
				case roll < 19:
					delete(want, key)
					draft.Delete(m, key)
				default:
					clear(want)
					draft.Clear(m)
				}
				check(draft)
			}
			check(data.live())
		}
	}
}

func TestClearReachesThePeersAndSparesConcurrentWrites(t *testing.T) {
	n := filled(t, 5000)
	a, b, reported := n.nodes["a"], n.nodes["b"], map[string]int{}
	a.MapSet("other", "k", []byte("v"))
	n.pass(time.Second)
	b.MapSet("m", "key7", []byte("concurrent"))
	n.changed = func(id string, change Change) { reported[id] += len(change.Keys) }
	sent := n.cost(5*time.Second, func() { a.live().Clear(Object{Map, "m"}) })
	n.wantEqual()
	if got := fmt.Sprintf("%s %s %v", b.MapAll("m"), b.MapAll("other"), reported); got != "map[key7:concurrent] map[k:v] map[a:5001 b:4999]" {
		t.Errorf("got %s after %d bytes", got, sent)
	}
}

func TestClearCopiesNoValueOnAnyNode(t *testing.T) {
	const keys, size = 20_000, 1000
	n := newNetwork(t, 0, "a", "b")
	for i := range keys {
		n.nodes["a"].MapSet("m", fmt.Sprint(i), make([]byte, size))
	}
	n.connect("a", "b")
	n.pass(10 * time.Second)
	n.nodes["a"].Unsaved(false).Stored()
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	n.nodes["a"].live().Clear(Object{Map, "m"})
	n.pass(time.Second)
	update := n.nodes["a"].Unsaved(false)
	runtime.GC()
	runtime.ReadMemStats(&after)
	if took := after.TotalAlloc - before.TotalAlloc; took > keys*size/2 || after.HeapAlloc+2*keys*size > before.HeapAlloc {
		t.Errorf("clearing allocated %d bytes, and took the heap from %d to %d", took, before.HeapAlloc, after.HeapAlloc)
	}
	if n.wantEqual(); !update.Whole || len(update.Data) > 32 {
		t.Errorf("the empty map is saved as %d bytes", len(update.Data))
	}
}

func TestCountersStayFinite(t *testing.T) {
	data := must(New(Config{Replica: "a"}, nil))
	_ = data.CounterAdd("n", math.MaxFloat64)
	for _, o := range []objects{data.live(), {data.Begin()}} {
		for _, amount := range []float64{math.NaN(), math.Inf(1), math.MaxFloat64} {
			if o.CounterAdd("n", amount) == nil || o.CounterValue("n") != math.MaxFloat64 {
				t.Errorf("%v was accepted", amount)
			}
		}
	}
}

func TestOnlyVisibleChangesAreReported(t *testing.T) {
	n := newNetwork(t, 0, "a", "b")
	n.connect("a", "b")
	var got []string
	n.changed = func(id string, change Change) { got = append(got, fmt.Sprint(id, change)) }
	a := n.nodes["a"]
	for range 2 {
		a.MapSet("m", "k", []byte("v"))
		a.SetAdd("s", "e")
		a.SetRemove("s", "absent")
		_ = a.CounterAdd("n", 0)
		n.pass(time.Second)
	}
	_, _ = a.CounterAdd("n", 1), a.CounterAdd("n", -1)
	n.pass(time.Second)
	want := []string{"a{{map m} [k]}", "a{{set s} [e]}", "b{{map m} [k]}", "b{{set s} [e]}", "a{{counter n} []}", "a{{counter n} []}"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func BenchmarkCounterAdd(b *testing.B) {
	data := must(New(Config{Replica: "a"}, nil))
	live := data.live()
	for b.Loop() {
		_ = live.CounterAdd("n", 1)
	}
}
