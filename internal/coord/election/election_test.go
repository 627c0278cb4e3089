package election

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const step = 10 * time.Millisecond

type delivery struct {
	from string
	Envelope
}

// world runs candidates on simulated time. They stand in a ring, and each has up to four partners.
type world struct {
	*testing.T
	random   *rand.Rand
	now      time.Duration
	latency  time.Duration
	nodes    map[string]*Election
	side     map[string]int
	underway map[time.Duration][]delivery
	sent     map[string]int
	terms    map[string]uint64
	elected  int
}

func newWorld(t *testing.T, seed uint64, size int) *world {
	w := &world{
		T: t, random: rand.New(rand.NewPCG(seed, 1)), latency: step, nodes: map[string]*Election{}, side: map[string]int{},
		underway: map[time.Duration][]delivery{}, sent: map[string]int{}, terms: map[string]uint64{},
	}
	for range size {
		w.add(fmt.Sprint("n", w.random.Uint32()))
	}
	w.introduce()
	return w
}

func (w *world) add(name string) { w.nodes[name] = New(w.now, name, w.random.Uint64(), 0) }

func (w *world) names() []string { return slices.Sorted(maps.Keys(w.nodes)) }

// introduce tells each node who is on its side, as the directory does.
func (w *world) introduce() {
	names := w.names()
	for _, name := range names {
		side := slices.DeleteFunc(slices.Clone(names), func(other string) bool { return w.side[other] != w.side[name] })
		candidates, partners := map[string]bool{}, []string{}
		for _, other := range side {
			candidates[other] = other != name
		}
		for _, hop := range []int{1, 2, 13, len(side) - 1} {
			if other := side[(slices.Index(side, name)+hop)%len(side)]; other != name && !slices.Contains(partners, other) {
				partners = append(partners, other)
			}
		}
		w.nodes[name].SetPeers(w.now, candidates, partners)
	}
}

func (w *world) run(d time.Duration) {
	names := w.names()
	for end := w.now + d; w.now < end; w.now += step {
		for _, d := range w.underway[w.now] {
			if to := w.nodes[d.To]; to != nil && w.side[d.from] == w.side[d.To] {
				to.Receive(w.now, d.from, d.Message)
			}
		}
		delete(w.underway, w.now)
		for _, name := range names {
			e := w.nodes[name]
			if w.now >= e.Due() {
				e.Tick(w.now)
			}
			for _, out := range e.Outbox() {
				w.sent[name]++
				w.underway[w.now+w.latency] = append(w.underway[w.now+w.latency], delivery{name, out})
			}
			if term, _ := e.Term(); term > w.terms[name] {
				w.terms[name] = term
				w.elected++
			}
		}
	}
}

// leader returns the one leader of a side, on which all there must agree.
func (w *world) leader(side int) (leader string) {
	w.Helper()
	for name, e := range w.nodes {
		if w.side[name] != side {
			continue
		}
		known := e.Leader(w.now)
		if term, _ := e.Term(); known == "" || leader != "" && known != leader || w.side[known] != side || (term != 0) != (known == name) {
			w.Fatalf("at %v %s follows %q in term %d, and another follows %q", w.now, name, known, term, leader)
		}
		leader = known
	}
	return leader
}

func TestOneOfTwoHundredTakesOverFromASilentLeaderAtAFlatCost(t *testing.T) {
	w := newWorld(t, 1, 200)
	w.run(2 * time.Second)
	first := w.leader(0)
	clear(w.sent)
	w.run(10 * time.Second)
	if most := slices.Max(slices.Collect(maps.Values(w.sent))); most > 10*4 {
		t.Errorf("a node sent %d messages in 10 s", most)
	}
	w.side[first] = 1
	w.run(5 * time.Second)
	w.leader(0)
	if w.elected != 2 {
		t.Errorf("%d nodes were elected", w.elected)
	}
}

func TestTheLongerServingStaysAndNewcomersFollow(t *testing.T) {
	for seed := range uint64(20) {
		w := newWorld(t, seed, 5)
		w.run(time.Second + time.Duration(w.random.IntN(300))*step)
		first := w.leader(0)
		w.add("a") // the best id
		w.introduce()
		w.run(time.Second)
		w.side[first], w.side["a"] = 1, 1
		w.run(5 * time.Second)
		w.introduce()
		w.leader(0)
		clear(w.side)
		w.introduce()
		w.run(5 * time.Second)
		if now := w.leader(0); now != first || w.elected != 2 {
			t.Errorf("seed %d: %s led first, %s leads now, and %d were elected", seed, first, now, w.elected)
		}
	}
}

func TestTheFirstToStandWins(t *testing.T) {
	w := newWorld(t, 1, 1)
	first := w.names()[0]
	w.run(step)
	w.nodes["a"] = New(w.now, "a", 1, 3*step) // the best id
	w.introduce()
	w.run(time.Second)
	if w.leader(0) != first {
		t.Error("the second leads")
	}
}

func TestALeaderThatRestartsAtOnceDoesNotComeBack(t *testing.T) {
	w := newWorld(t, 1, 3)
	w.run(2 * time.Second)
	first := w.leader(0)
	w.add(first)
	w.introduce()
	w.run(2 * time.Second)
	if w.leader(0) == first {
		t.Error("it leads again")
	}
}

func TestLeadersOfOneAgeComeToOneOverAnyLink(t *testing.T) {
	for latency := step; latency < 3*time.Second; latency += 23 * step {
		for gap := time.Duration(0); gap < 3*time.Second; gap += 31 * step {
			for _, names := range [][2]string{{"a", "b"}, {"b", "a"}} {
				w := newWorld(t, 0, 0)
				w.latency, w.side["b"] = latency, 1
				w.add(names[0])
				w.run(gap)
				w.add(names[1])
				w.run(time.Second)
				clear(w.side)
				w.introduce()
				w.run(20 * time.Second)
				w.leader(0)
			}
		}
	}
}

func TestAPausedLeaderStepsDownAndListensFirst(t *testing.T) {
	w := newWorld(t, 1, 1)
	w.run(2 * time.Second)
	e := w.nodes[w.leader(0)]
	w.now += 2 * time.Second
	w.run(step)
	w.leader(0)
	w.now += timeout
	w.run(timeout)
	if term, _ := e.Term(); term != 0 {
		t.Fatal("it leads right after a long pause")
	}
	w.run(time.Second)
	if term, _ := e.Term(); term != 2 {
		t.Errorf("alone, it is in term %d", term)
	}
}

func TestALeaderThatRestartsAndIsNobodysPartnerYetHearsOfTheOthersClaims(t *testing.T) {
	w := newWorld(t, 1, 3)
	w.run(2 * time.Second)
	first := w.leader(0)
	others := slices.DeleteFunc(w.names(), func(name string) bool { return name == first })
	all := map[string]bool{first: true, others[0]: true, others[1]: true}
	w.add(first)
	w.terms[first] = 0
	w.nodes[first].SetPeers(w.now, all, others)
	w.nodes[others[0]].SetPeers(w.now, all, others[1:])
	w.nodes[others[1]].SetPeers(w.now, all, others[:1])
	w.run(contest + 10*step)
	w.introduce()
	w.run(2 * time.Second)
	if w.leader(0) == first || w.elected != 2 {
		t.Errorf("%s leads after %s, and %d were elected", w.leader(0), first, w.elected)
	}
}
