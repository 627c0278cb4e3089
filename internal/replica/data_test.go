package replica

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"
)

func writeSome(o Objects) {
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

func view(o Objects) string {
	_, hasEmpty := o.MapGet("x", "empty")
	old, _ := o.MapGet("x", "old")
	return fmt.Sprintf("%v %v %t %s %t %q", o.CounterValue("x"), o.SetList("x"), o.SetHas("x", "a"), o.MapAll("x"), hasEmpty, old)
}

const written = `1.5 [a b] true map[empty: k:v] true ""`

func TestObjectsSurviveACleanStop(t *testing.T) {
	config := Config{Replica: "a"}
	data := must(New(config, nil))
	writeSome(data)
	data.Close()
	again := must(New(config, data.Snapshot()))
	if got := view(again); got != written {
		t.Errorf("got %s, want %s", got, written)
	}
	writeSome(data)
	if writeSome(again); !bytes.Equal(again.Snapshot(), data.Snapshot()) {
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
	before, count := view(data), data.Changes()
	changes = nil

	draft := data.Begin()
	writeSome(draft)
	if view(draft) != written || view(data) != before || data.Changes() != count || changes != nil {
		t.Errorf("before Commit the draft shows %s and the data %s", view(draft), view(data))
	}
	draft.Commit()
	draft.Commit()
	if view(draft) != written || view(data) != written || data.Changes() == count {
		t.Errorf("after Commit the draft shows %s and the data %s", view(draft), view(data))
	}
	if got, want := fmt.Sprint(changes), "[{counter x []} {map x [empty k old]} {set x [a b]}]"; got != want {
		t.Errorf("changes are %s, want %s", got, want)
	}
	draft.SetAdd("y", "later")
	if _ = draft.CounterAdd("y", 1); !data.SetHas("y", "later") || data.CounterValue("y") != 1 {
		t.Error("a write after Commit was lost")
	}
}

func TestCountersStayFinite(t *testing.T) {
	data := must(New(Config{Replica: "a"}, nil))
	_ = data.CounterAdd("n", math.MaxFloat64)
	for _, objects := range []Objects{data, data.Begin()} {
		for _, amount := range []float64{math.NaN(), math.Inf(1), math.MaxFloat64} {
			if objects.CounterAdd("n", amount) == nil || objects.CounterValue("n") != math.MaxFloat64 {
				t.Errorf("%T accepted %v", objects, amount)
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
	want := []string{"a{map m [k]}", "a{set s [e]}", "b{map m [k]}", "b{set s [e]}", "a{counter n []}", "a{counter n []}"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func BenchmarkCounterAdd(b *testing.B) {
	data := must(New(Config{Replica: "a"}, nil))
	for b.Loop() {
		_ = data.CounterAdd("n", 1)
	}
}
