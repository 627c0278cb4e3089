package gather

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/sim/simnet"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

type fleet struct {
	*testing.T
	net   *simnet.Net
	token *trust.Membership
	names map[string]string // by id

	mu      sync.Mutex
	askedBy map[string]string // a node's name to the id that asked it
}

func simulate(t *testing.T, test func(*fleet)) {
	synctest.Test(t, func(t *testing.T) {
		owner, err := trust.NewFleet("test")
		if err != nil {
			t.Fatal(err)
		}
		test(&fleet{T: t, net: simnet.New(1).SkipTLS(), token: owner.Invite("all", trust.Member), names: map[string]string{}, askedBy: map[string]string{}})
	})
}

// start starts a node that answers with the question and its name, after a delay. One called "old" lacks the method.
func (f *fleet) start(name, peer string, delay time.Duration) Gatherer {
	g := &Gatherer{Clock: clock.System{}, Method: "roll"}
	config := mesh.Config{Membership: f.token, Key: trust.NewKey(), Client: name == "asker", Self: mesh.Description{Name: name}, Network: f.net.Host(name)}
	if peer != "" {
		config.Hints = []string{peer}
	}
	if name != "old" {
		config.Methods = map[string]mesh.Method{g.Method: func(ctx context.Context, call mesh.Call) ([]byte, error) {
			f.mu.Lock()
			f.askedBy[name] += call.From
			f.mu.Unlock()
			return g.Serve(ctx, call, func(question []byte) []byte {
				time.Sleep(delay)
				return append(slices.Clip(question), name...)
			})
		}}
	}
	var err error
	if g.Mesh, err = mesh.New(config); err != nil {
		f.Fatal(err)
	}
	f.Cleanup(g.Mesh.Close)
	f.names[g.Mesh.ID()] = name
	g.Mesh.Start()
	return *g
}

// line starts nodes of which each reaches only those next to it, and an asker that reaches only the first.
func (f *fleet) line(delay time.Duration, names ...string) Gatherer {
	hosts := append([]string{"asker"}, names...)
	for i := range hosts {
		for _, far := range hosts[min(i+2, len(hosts)):] {
			f.net.Cut(hosts[i], far)
		}
	}
	for i, name := range names {
		f.start(name, append([]string{""}, names...)[i], delay)
		time.Sleep(time.Second)
	}
	asker := f.start("asker", names[0], 0)
	time.Sleep(time.Second)
	return asker
}

// ask returns the answers, and the names of the absent.
func (f *fleet) ask(asker Gatherer) string {
	result := asker.Ask(f.Context(), []byte("?"))
	var answers, absent []string
	for id, answer := range result.Answers {
		if answers = append(answers, string(answer)); string(answer) != "?"+f.names[id] {
			f.Errorf("%s answered %q", f.names[id], answer)
		}
	}
	for _, id := range result.Absent {
		absent = append(absent, f.names[id])
	}
	slices.Sort(answers)
	return fmt.Sprint(answers, absent)
}

func TestEachNodeIsAskedOnceAndByANeighbour(t *testing.T) {
	simulate(t, func(f *fleet) {
		nodes := map[string]Gatherer{}
		for i := range 40 {
			nodes[fmt.Sprint("n", i)] = f.start(fmt.Sprint("n", i), "n0", 0)
		}
		time.Sleep(time.Minute)
		asker := f.start("asker", "n0", 0)
		time.Sleep(time.Second)
		if result := asker.Ask(f.Context(), nil); len(result.Answers) != len(nodes) || len(result.Absent) > 0 {
			f.Fatalf("%d answers, and %d absent", len(result.Answers), len(result.Absent))
		}
		for name, node := range nodes {
			if !slices.ContainsFunc(append(node.Mesh.Neighbours(), mesh.Neighbour{ID: asker.Mesh.ID()}), func(n mesh.Neighbour) bool { return n.ID == f.askedBy[name] }) {
				f.Errorf("%s was asked by %q", name, f.askedBy[name])
			}
		}
		others := func(_, by string) bool { return by != asker.Mesh.ID() }
		if maps.DeleteFunc(f.askedBy, others); len(f.askedBy) != len(asker.Mesh.Neighbours()) {
			f.Errorf("the asker has %d neighbours, and talked to %d nodes", len(asker.Mesh.Neighbours()), len(f.askedBy))
		}
	})
}

func TestSlowAnswersOverlapAndAreWaitedFor(t *testing.T) {
	simulate(t, func(f *fleet) {
		asker, began := f.line(2*ReplyLimit, "a", "b", "c"), time.Now()
		if got, took := f.ask(asker), time.Since(began); got != "[?a ?b ?c] []" || took > 2*ReplyLimit+time.Second {
			f.Errorf("got %s after %v", got, took)
		}
	})
}

func TestNodesBehindOneWithoutTheMethodAnswer(t *testing.T) {
	simulate(t, func(f *fleet) {
		if got := f.ask(f.line(0, "a", "old", "c", "d")); got != "[?a ?c ?d] []" {
			f.Errorf("got %s", got)
		}
	})
}

func TestANodeThatHasJustGoneSilentIsAbsent(t *testing.T) {
	simulate(t, func(f *fleet) {
		asker := f.line(0, "a", "b", "c")
		f.net.Isolate("c")
		began := time.Now()
		if got, took := f.ask(asker), time.Since(began); got != "[?a ?b] [c]" || took > ReplyLimit+time.Second {
			f.Errorf("got %s after %v", got, took)
		}
	})
}

func TestASpanHasEachOnlineMemberOnAShortestPath(t *testing.T) {
	member := func(id string, links ...string) mesh.Member { return mesh.Member{ID: id, Online: true, Links: links} }
	members := []mesh.Member{
		member("a", "b", "c", "off"), member("b", "a", "c", "d"), member("c", "a", "b", "unknown"), member("d", "b"),
		{ID: "off", Links: []string{"a", "x"}}, member("x", "off", "y"), member("y", "x"),
	}
	if got := draw(span([]string{"a"}, members)); got != "a(b(d())c())x(y())" {
		t.Errorf("got %s", got)
	}
}

func draw(f forest) (text string) {
	for id, below := range f.trees() {
		text += id + "(" + draw(below) + ")"
	}
	return text
}

func FuzzForest(f *testing.F) {
	f.Add([]byte("\x01a\x03\x01b\x00\x01c\x09"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text := draw(data)
		if len(text) > len(data) {
			t.Errorf("%d bytes lead to %s", len(data), text)
		}
		// Whatever lies below a root, each node there is asked once, and so is the next root.
		two := append(wire.AppendBytes(wire.AppendBytes(nil, "first"), data), "\x04next\x00"...)
		if got, want := draw(two), "first("+text+")next()"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}

func FuzzFindings(f *testing.F) {
	f.Add([]byte(slices.Concat(answered("a", []byte("yes")), absent("b"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		if !findings(data).whole() {
			return
		}
		if joined := append(findings(slices.Clip(data)), answered("last", []byte("x"))...); string(joined.result().Answers["last"]) != "x" {
			t.Errorf("%q hides what follows it", data)
		}
	})
}
