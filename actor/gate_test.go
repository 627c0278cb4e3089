package actor

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/wire"
)

// till starts a node whose methods change its state, or not, in the ways that their names say.
func (c *cluster) till(name string) *node {
	n := c.start(name, "1.0.0", nil)
	n.swap("1.0.0", func(a *Actor) {
		mustExport(a, "till", func(m *Message) (Values, error) {
			switch m.Method {
			case "write":
				n.changes.Add(1)
			case "write and fail":
				n.changes.Add(1)
				return Values{}, errors.New("no")
			case "write and wait":
				n.changes.Add(1)
				_ = a.Sleep(time.Second)
			case "wait":
				_ = a.Sleep(time.Second)
			case "have another write":
				must(a.Await(must(a.Call(n.Ref("till", name), "write", Values{}))))
			case "send durably":
				_ = a.Send(must(n.Ref("log", "away").With(Rules{Durable: true})), "m", Values{})
			}
			return Pack("done")
		})
	})
	return n
}

func TestAnAnswerLeavesOnlyOnceItsChangeIsSaved(t *testing.T) {
	for method, want := range map[string][2]string{
		"read": {"done", "done"}, "wait": {"done", "done"},
		"write": {"pending", "done"}, "write and wait": {"pending", "done"}, "write and fail": {"pending", "error"},
		"have another write": {"pending", "done"}, "send durably": {"pending", "done"},
	} {
		t.Run(method, func(t *testing.T) {
			simulate(t, func(c *cluster) {
				a, b := c.start("a", "1.0.0", nil), c.till("b")
				answers := []*Future{a.call(a.Ref("till", "b"), method), b.Call(b.Ref("till", "b"), method, Values{})}
				// What another handler changes meanwhile holds up neither. A reply inside the node does not wait.
				expect(t, outcome(b.call(b.Ref("till", "b"), "write")), "done")
				for _, want := range want {
					for _, answer := range answers {
						expect(t, outcome(answer), want)
					}
					b.checkpoint()
				}
			})
		})
	}
}

func TestACheckpointReleasesOnlyTheAnswersThatItCovers(t *testing.T) {
	simulate(t, func(c *cluster) {
		n := c.till("n")
		before := n.Call(n.Ref("till", "n"), "write", Values{})
		synctest.Wait()
		n.Checkpoint()
		after := n.Call(n.Ref("till", "n"), "write", Values{})
		synctest.Wait()
		n.Saved(true)
		expect(t, outcome(before)+" "+outcome(after), "done pending")
		n.swap("1.0.0", n.init)
		n.checkpoint()
		expect(t, outcome(after), "done")
	})
}

func TestAnAnswerWhoseChangeIsNotSavedIsAnError(t *testing.T) {
	for name, lose := range map[string]func(*node){
		"a failed checkpoint": func(n *node) { n.NotSaved(errors.New("the disk is full")) },
		"a rewind":            func(n *node) { _ = n.End(); n.Rewind() },
		"a stop":              func(n *node) { _ = n.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(c *cluster) {
				a, b := c.start("a", "1.0.0", nil), c.till("b")
				answer, done := a.call(a.Ref("till", "b"), "write"), make(chan error)
				expect(t, b.Do(c.t.Context(), func() {}), nil)
				go func() { done <- b.Do(c.t.Context(), func() { b.changes.Add(1) }) }()
				synctest.Wait()
				lose(b)
				failure, _ := errors.AsType[*Error](<-done)
				expect(t, outcome(answer)+" "+string(failure.Kind), "unsaved unsaved")
			})
		})
	}
}

func TestACheckpointWritesOnlyWhatChanged(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", r.export)
		c.pull("b", true)
		log := must(a.Ref("log", "b").With(Rules{Durable: true}))
		for range 100 {
			a.send(log, "m")
			expect(t, a.checkpoint(), 2) // the message and its session
		}
		for _, crash := range []bool{false, true} {
			before := a.saved[recordKey(50)]
			a.restart(crash)
			expect(t, &a.saved[recordKey(50)][0], &before[0])
			expect(t, a.checkpoint(), 0)
		}
		c.pull("b", false)
		b.checkpoint()
		synctest.Wait()
		a.checkpoint()
		expect(t, len(r.entries), 100)
		expect(t, len(a.saved), 2) // the head and the session
	})
}

func TestADurableMessageWaitsForASync(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, _ := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", r.export)
		a.send(must(a.Ref("log", "b").With(Rules{Durable: true})), "m")
		expect(t, a.Checkpoint().Durable, true)
		a.Saved(false)
		r.want(t, "")
		a.checkpoint()
		r.want(t, "m")
	})
}

func TestTheQueuesOfFormat1BecomeEntries(t *testing.T) {
	stored := golden.File(t, "records/queues")
	old := must(wire.Unmarshal[savedSystem](stored))
	want := len(old.Incoming) + len(old.Mirrored)
	for _, session := range old.Sessions {
		want += 1 + len(session.Messages) + len(session.Replies)
	}
	expect(t, want >= 5, true)
	expect(t, len(old.migrate()), want)
}
