package replica

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"
)

// network joins nodes on a simulated clock of its own, so that a run replays from its seed.
// Frames take a millisecond, plus jitter.
type network struct {
	t      testing.TB
	random *rand.Rand
	nodes  map[string]*Data
	starts int

	now    time.Duration
	events []*event

	loss, repeats float64
	jitter        time.Duration
	side          map[string]int // nodes on different sides are cut off

	joining        bool // of the nodes that start
	bytesPerSecond int  // into each node; 0 is no limit
	busyUntil      map[string]time.Duration

	bytes, pushes, largest int
	changed                func(node string, change Change)
}

type event struct {
	at  time.Duration
	run func()
}

func newNetwork(t testing.TB, seed uint64, ids ...string) *network {
	n := &network{t: t, random: rand.New(rand.NewPCG(seed, 0)), nodes: map[string]*Data{}, side: map[string]int{}, busyUntil: map[string]time.Duration{}}
	for _, id := range ids {
		n.start(id, nil)
	}
	return n
}

func (n *network) Now() time.Time { return time.Unix(0, 0).Add(n.now) }

func (n *network) AfterFunc(wait time.Duration, run func()) func() bool {
	e := &event{n.now + wait, run}
	after, _ := slices.BinarySearchFunc(n.events, e.at, func(e *event, at time.Duration) int {
		if e.at <= at {
			return -1
		}
		return 1
	})
	n.events = slices.Insert(n.events, after, e)
	return func() bool {
		before := len(n.events)
		n.events = slices.DeleteFunc(n.events, func(other *event) bool { return other == e })
		return len(n.events) < before
	}
}

func (n *network) pass(span time.Duration) {
	end := n.now + span
	for len(n.events) > 0 && n.events[0].at <= end {
		e := n.events[0]
		n.now, n.events = e.at, n.events[1:]
		e.run()
	}
	n.now = end
}

// start runs a node under a fresh replica name, as after a crash.
func (n *network) start(id string, saved ...[]byte) *Data {
	n.starts++
	crashed := n.nodes[id]
	n.nodes[id] = nil
	if crashed != nil {
		crashed.Close()
	}
	n.nodes[id] = must(New(Config{
		Replica: fmt.Sprint(id, n.starts), Clock: n, Joining: n.joining,
		Send: func(to string, frame []byte) { n.send(id, to, frame) },
		Changed: func(change Change) {
			if n.changed != nil {
				n.changed(id, change)
			}
		},
	}, saved...))
	return n.nodes[id]
}

func (n *network) send(from, to string, frame []byte) {
	n.bytes, n.largest = n.bytes+len(frame), max(n.largest, len(frame))
	if frameKind(frame[1]) == kindPush {
		n.pushes++
	}
	if n.nodes[from] == nil || n.side[from] != n.side[to] || n.random.Float64() < n.loss {
		return
	}
	queued := time.Duration(0)
	if n.bytesPerSecond > 0 {
		n.busyUntil[to] = max(n.now, n.busyUntil[to]) + time.Duration(len(frame))*time.Second/time.Duration(n.bytesPerSecond)
		queued = n.busyUntil[to] - n.now
	}
	for again := true; again; again = n.random.Float64() < n.repeats {
		n.AfterFunc(queued+time.Millisecond+time.Duration(n.random.Int64N(int64(n.jitter)+1)), func() {
			if receiver := n.nodes[to]; receiver != nil {
				if err := receiver.Receive(from, frame); err != nil {
					n.t.Fatal(err)
				}
			}
		})
	}
}

// connect makes each of ids a partner of all the others, and of nobody else.
func (n *network) connect(ids ...string) {
	for i, id := range ids {
		n.nodes[id].SetPartners(slices.Concat(ids[:i], ids[i+1:]))
	}
}

// cost returns the bytes that all nodes send during act and the time after it.
func (n *network) cost(after time.Duration, act func()) int {
	before := n.bytes
	act()
	n.pass(after)
	return n.bytes - before
}

func (n *network) wantEqual() {
	n.t.Helper()
	var first []byte
	for id, node := range n.nodes {
		if snapshot := node.Snapshot(); first == nil {
			first = snapshot
		} else if !bytes.Equal(snapshot, first) {
			n.t.Fatalf("node %s differs from another", id)
		}
	}
}

// directly joins nodes by calling Receive from Send, on the system's clock.
func directly(t *testing.T, ids ...string) map[string]*Data {
	var nodes sync.Map
	all := map[string]*Data{}
	for _, id := range ids {
		all[id] = must(New(Config{Replica: id, Send: func(to string, frame []byte) {
			receiver, _ := nodes.Load(to)
			if err := receiver.(*Data).Receive(id, frame); err != nil {
				t.Error(err)
			}
		}}, nil))
		nodes.Store(id, all[id])
		t.Cleanup(all[id].Close)
	}
	for i, id := range ids {
		all[id].SetPartners(slices.Concat(ids[:i], ids[i+1:]))
	}
	return all
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
