package actor

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/crdt"
)

func (n *node) durable(export, to string) Ref {
	return must(n.Ref(export, to).With(Rules{Durable: true}))
}

// post sends durable messages to the export log, and has both sides save them.
func (n *node) post(to *node, methods ...string) {
	for _, method := range methods {
		n.send(n.durable("log", to.name), method)
	}
	n.settle(to)
}

func (n *node) settle(other *node) {
	for _, each := range []*node{n, other} {
		each.checkpoint()
		time.Sleep(time.Second)
	}
}

func (n *node) wantBacklog(want string) {
	n.c.t.Helper()
	synctest.Wait()
	var got []string
	for p := range n.Backlog() {
		got = append(got, strings.TrimSpace(fmt.Sprint(p.State, " ", p.Method, " ", p.Kind)))
	}
	expect(n.c.t, strings.Join(got, ", "), want)
}

// only exports a log that lacks the method "new", and whose method "raise" fails.
func (r *recorder) only(a *Actor) {
	mustExport(a, "log", func(m *Message) (Values, error) {
		switch m.Method {
		case "new":
			return Values{}, &Error{Kind: NoMethod, Message: m.Method}
		case "raise":
			return Values{}, errors.New("boom")
		case "slow":
			return Values{}, a.Sleep(time.Minute)
		}
		return r.handle(m)
	})
}

func TestWhatANewerMinorSendsToAMissingMethodOrExportIsHeld(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.1.0", nil), c.start("b", "1.0.0", r.only)
		a.send(a.Ref("log", "b"), "new")
		a.send(a.Ref("extra", "b"), "elsewhere")
		a.post(b, "new", "old")
		expect(t, outcome(a.call(a.Ref("log", "b"), "new")), "no_method")
		b.restart(true)
		b.swap("1.0.1", r.only)
		b.restart(false)
		b.wantBacklog("held new, held elsewhere, held new")
		r.want(t, "old")

		b.swap("1.0.2", r.export)
		r.want(t, "old new new")
		b.in(func(root *Actor) { mustExport(root, "extra", r.handle) })
		r.want(t, "old new new elsewhere")
		expect(t, b.Counts(), Counts{})
	})
}

func TestAHeldMessageDiesOnceItsOwnVersionCannotTakeIt(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.1.0", nil), c.start("b", "1.0.0", r.only)
		a.send(a.Ref("log", "b"), "new")
		a.post(b, "new")
		b.swap("1.1.0", r.only)
		b.wantBacklog("dead new no_method")
		expect(t, b.Counts(), Counts{Dead: 2, Letters: 1})
	})
}

func TestOnlyCallsFromAVersionThatFailedHereAreRefused(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "2.0.0", nil), c.start("b", "1.0.0", r.export)
		a.post(b, "before")
		b.Expect(func(crdt.Version) error { return errors.New("it failed here") })
		a.send(a.Ref("log", "b"), "ordinary")
		a.post(b, "after")
		b.restart(true)
		b.swap("2.0.1", r.export)
		r.want(t, "before ordinary after")
	})
}

func TestDeadLettersOutliveACrashAndRunOnceWhenRetried(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", nil)
		b := c.start("b", "2.0.0", func(root *Actor) {
			r.only(root)
			root.system.Translate(func(m *Message) error {
				if m.Method == "untranslatable" {
					return errors.New("boom")
				}
				return nil
			})
			root.Install(Mirror{Receive: func(m *Message) error {
				if m.Method == "unwelcome" {
					return m.Reject("no")
				}
				return m.Pass()
			}})
		})
		a.post(b, "raise", "new", "untranslatable", "unwelcome", "slow")
		b.swap("2.0.1", b.init)
		expect(t, b.checkpoint(), 2)
		b.restart(true)
		const all = "dead raise error, dead new no_method, dead untranslatable incompatible, dead unwelcome rejected, dead slow updated"
		b.wantBacklog(all)
		a.wantBacklog("")

		b.swap("2.0.2", nil)
		retried, failed := b.Retry()
		expect(t, [2]int{retried, failed}, [2]int{5, 5})
		b.swap("2.0.3", r.export)
		retried, failed = b.Retry()
		expect(t, [2]int{retried, failed}, [2]int{5, 0})
		b.restart(false)
		r.want(t, "raise new untranslatable unwelcome slow")
		expect(t, b.Counts(), Counts{})
	})
}

func TestAHandlerThatACheckpointAndACrashCutInTwoLeavesADeadLetter(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", r.only)
		a.post(b, "slow")
		time.Sleep(time.Hour)
		b.checkpoint()
		a.post(b, "slow")
		b.restart(true)
		b.wantBacklog("dead slow restarted")

		expect(t, b.DropDead(), 1)
		a.post(b, "slow")
		time.Sleep(time.Hour)
		expect(t, b.End(), nil)
		b.Rewind()
		b.wantBacklog("dead slow restarted")
	})
}

func TestRewindKeepsEachMessageInOnePlace(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.1.0", nil), c.start("b", "1.0.0", r.only)
		for _, method := range []string{"new", "raise", "slow"} {
			a.send(a.durable("log", "b"), method)
		}
		a.checkpoint()
		b.send(b.durable("missing", "b"), "unconfirmed")
		expect(t, b.End(), nil)
		b.Rewind()
		b.init = r.export
		b.begin()
		r.want(t, "new raise slow")
		expect(t, b.Counts(), Counts{})
	})
}

func TestADurableMessageThatExpiresIsOneDeadLetter(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", r.export)
		brief := must(a.Ref("log", "b").With(Rules{Durable: true, TTL: time.Minute}))
		a.send(brief, "ran")
		a.checkpoint()
		time.Sleep(time.Hour)
		a.settle(b)
		a.send(brief, "undone")
		a.checkpoint()
		c.pull("a", true)
		a.send(brief, "unsent")
		time.Sleep(time.Hour)
		b.restart(true)
		c.pull("a", false)
		a.settle(b)
		r.want(t, "ran undone")
		a.wantBacklog("dead unsent expired")
		b.wantBacklog("dead undone expired")

		a.restart(false)
		a.Retry()
		a.settle(b)
		r.want(t, "ran undone unsent")
	})
}

func TestAtTheLimitOfDeadLettersSendersWaitAndNothingIsLost(t *testing.T) {
	simulate(t, func(c *cluster) {
		c.config.queueLimit = 10 * overhead
		var r recorder
		a, b := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", r.only)
		for range 15 {
			a.post(b, "raise")
		}
		expect(t, b.Counts(), Counts{Dead: 11, Letters: 11, Full: true})
		expect(t, a.Counts().Queued, 4)
		b.in(func(root *Actor) {
			failure, _ := errors.AsType[*Error](root.Send(b.durable("log", "b"), "m", Values{}))
			expect(t, failure.Kind, Full)
		})
		b.swap("1.0.1", r.export)
		b.Retry()
		r.want(t, strings.TrimSpace(strings.Repeat("raise ", 15)))
	})
}

func TestFailedDurableCallsAreKeptButNeverMakeSendersWait(t *testing.T) {
	simulate(t, func(c *cluster) {
		c.config.queueLimit = 10 * overhead
		var r recorder
		a, b := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", r.only)
		for range 20 {
			f := a.call(a.durable("log", "b"), "raise")
			a.settle(b)
			expect(t, outcome(f), "error")
		}
		a.wantBacklog("")
		b.wantBacklog("dead raise error, dead raise error")
	})
}

func TestAGroupsDurableMessageForAFullQueueIsADeadLetterAndThenAnError(t *testing.T) {
	simulate(t, func(c *cluster) {
		c.config.queueLimit = 10 * overhead
		var r recorder
		a := c.start("a", "1.0.0", nil)
		c.start("b", "1.0.0", r.export)
		c.pull("b", true)
		accepted := 0
		a.in(func(root *Actor) {
			for group := root.Discover("log", Watcher{}); accepted < 100 && group.Send("m", Values{}, Rules{Durable: true}) == nil; {
				accepted++
			}
		})
		counts := a.Counts()
		expect(t, counts.Queued+counts.Letters, accepted)
		expect(t, counts.Full, true)
	})
}

func TestAFailedInitLeavesNoDeadLetter(t *testing.T) {
	simulate(t, func(c *cluster) {
		a := c.start("a", "1.0.0", nil)
		expect(t, a.End(), nil)
		a.root = a.Begin(parse("1.0.1"), Options{})
		a.in(func(root *Actor) {
			child := root.Child(Options{}, func(*Actor) {}, func(*Message) (Values, error) { return Values{}, errors.New("boom") })
			expect(t, root.Send(must(child.With(Rules{Durable: true})), "m", Values{}), nil)
		})
		a.wantBacklog("dead m error")
		expect(t, a.End(), nil)
		a.wantBacklog("")
	})
}

func TestAForgottenNodesDurableMessagesWaitForItsReplacement(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", nil)
		a.Meet(Peer{Node: Node{"old", "pi"}})
		a.send(a.durable("log", "pi"), "first")
		a.send(a.Ref("log", "pi"), "ordinary")
		a.send(a.durable("log", "old"), "second")
		a.Forget("old")
		a.restart(false)
		count, replaced := a.Stranded("pi")
		expect(t, fmt.Sprint(a.Unmet(), count, replaced), "[pi] 2 false")
		a.settle(c.start("pi", "1.0.0", r.export))
		r.want(t, "first second")
		a.wantBacklog("")
	})
}

func TestAForgottenNodeThatReturnsRunsNothingTwice(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", r.export)
		a.send(a.durable("log", "b"), "sent")
		a.checkpoint()
		c.pull("b", true)
		a.post(b, "unsent")
		a.Forget("b")
		c.pull("b", false)
		r.want(t, "sent unsent")
	})
}

func TestAReplacementGetsOneCopyOfWhatAGroupSentToBoth(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", nil)
		a.Meet(Peer{Node: Node{"old", "pi"}, Exports: []string{"log"}})
		tell := func(method string) {
			a.in(func(root *Actor) {
				expect(t, root.Discover("log", Watcher{}).Send(method, Values{}, Rules{Durable: true}), nil)
			})
		}
		tell("missed")
		pi := c.start("pi", "1.0.0", r.export)
		tell("both")
		a.restart(false)
		a.Forget("old")
		a.settle(pi)
		r.want(t, "both missed")
	})
}

func TestACloneKeepsItsDurableMessagesAsDeadLetters(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "2.0.0", r.export), c.start("b", "1.0.0", nil)
		a.post(b, "in")
		c.pull("b", true)
		b.send(b.Ref("log", "a"), "ordinary")
		b.post(a, "out")
		clone := &node{c: c, name: "clone", version: "2.0.0", init: r.export, saved: maps.Clone(b.saved)}
		c.config.Cloned = true
		clone.boot(false)
		c.config.Cloned = false
		clone.restart(true)
		clone.wantBacklog("dead out restarted, dead in restarted")
		r.want(t, "")
		clone.Retry()
		clone.settle(a)
		r.want(t, "in out")
	})
}
