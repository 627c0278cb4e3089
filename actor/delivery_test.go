package actor

import (
	"errors"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/wire"
)

func TestNumberedMessagesSurviveCablesSwapsAndCleanRestarts(t *testing.T) {
	simulate(t, func(c *cluster) {
		var next atomic.Int64
		count := func(a *Actor) {
			mustExport(a, "sink", func(m *Message) (Values, error) {
				var n int64
				if err := unpack(m.Args, &n); err != nil || n != next.Add(1) {
					t.Errorf("got %d after %d: %v", n, next.Load()-1, err)
				}
				return Values{}, nil
			})
		}
		a, b := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", count)
		random, sent := rand.New(rand.NewPCG(1, 2)), int64(0)
		for range 100 {
			a.in(func(root *Actor) {
				for range 100 {
					sent++
					expect(t, root.Send(a.Ref("sink", "b"), "put", pack(sent)), nil)
				}
			})
			switch n := []*node{a, b}[random.IntN(2)]; random.IntN(4) {
			case 0:
				n.swap("1.0.0", n.init)
			case 1:
				n.restart(false)
			default:
				c.pull("b", random.IntN(2) == 0)
			}
		}
		c.pull("b", false)
		time.Sleep(time.Minute)
		expect(t, next.Load(), sent)
		expect(t, a.Counts(), Counts{})
	})
}

func TestAfterACrashTheCallerHearsRestartedAndOnlyDurableMessagesRunAgain(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", nil)
		b := c.start("b", "1.0.0", func(root *Actor) {
			mustExport(root, "log", func(m *Message) (Values, error) { r.add(m.Method); return Values{}, root.Sleep(time.Hour) })
		})
		ordinary := a.call(a.Ref("log", "b"), "ordinary")
		a.send(must(a.Ref("log", "b").With(Rules{Durable: true})), "durable")
		r.want(t, "ordinary")
		a.checkpoint()
		r.want(t, "ordinary durable")
		b.restart(true)
		expect(t, outcome(ordinary), "restarted")
		r.want(t, "ordinary durable durable")
		expect(t, a.Counts().Queued, 1)
		b.checkpoint()
		b.restart(true)
		a.restart(true)
		r.want(t, "ordinary durable durable")
		expect(t, a.Counts().Queued, 0)
	})
}

func TestHeldMessagesSurviveACrash(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "2.0.0", nil), c.start("b", "1.0.0", nil)
		a.send(a.Ref("log", "b"), "m")
		b.checkpoint()
		b.restart(true)
		b.swap("2.0.0", r.export)
		r.want(t, "m")
	})
}

func TestEachFailureHasItsKind(t *testing.T) {
	simulate(t, func(c *cluster) {
		serve := func(root *Actor) {
			root.Install(Mirror{Receive: func(m *Message) error {
				if m.Method == "unwelcome" {
					return m.Reject("not today")
				}
				return m.Pass()
			}})
			mustExport(root, "x", func(m *Message) (Values, error) {
				switch m.Method {
				case "raise":
					return Values{}, errors.New("boom")
				case "panic":
					panic("boom")
				case "relay":
					return root.Await(must(root.Call(root.system.Ref("none", "b"), "m", Values{})))
				case "slow":
					return Values{}, root.Sleep(time.Hour)
				}
				return Values{}, &Error{Kind: NoMethod, Message: m.Method}
			})
		}
		a, b := c.start("a", "1.0.0", nil), c.start("b", "1.0.0", serve)
		x := a.Ref("x", "b")
		for method, want := range map[string]string{"raise": "error", "panic": "error", "relay": "error", "typo": "no_method", "unwelcome": "rejected"} {
			expect(t, outcome(a.call(x, method)), want)
		}
		expect(t, outcome(a.call(a.Ref("y", "b"), "m")), "no_receiver")
		expect(t, outcome(a.call(x, "m", strings.Repeat("x", MaxSize))), "rejected")

		slow := a.call(x, "slow")
		expect(t, outcome(a.root.Within(slow, time.Second)), "timeout")
		b.swap("1.0.1", serve)
		expect(t, outcome(slow), "updated")

		c.pull("b", true)
		expect(t, outcome(a.call(must(x.With(Rules{TTL: time.Second})), "m")), "expired")
		forgotten := a.call(x, "m")
		a.send(x, "m")
		expect(t, a.Counts(), Counts{Queued: 2})
		a.Forget("b")
		expect(t, outcome(forgotten), "no_receiver")
		expect(t, a.Counts(), Counts{Dead: 1})
	})
}

func TestAHeldMessageExpires(t *testing.T) {
	simulate(t, func(c *cluster) {
		a, b := c.start("a", "2.0.0", nil), c.start("b", "1.0.0", nil)
		expect(t, outcome(a.call(must(a.Ref("x", "b").With(Rules{TTL: time.Second})), "m")), "expired")
		expect(t, b.Counts().Held, 0)
	})
}

func TestExpiredMessagesBehindAHeldOneLeaveMemory(t *testing.T) {
	simulate(t, func(c *cluster) {
		b, a := c.start("b", "1.0.0", nil), c.start("a", "2.0.0", nil)
		a.send(a.Ref("log", "b"), "stays")
		for range 100 {
			expect(t, outcome(a.call(must(a.Ref("log", "b").With(Rules{TTL: time.Second})), "m")), "expired")
		}
		expect(t, b.Counts().Held, 1)
		expect(t, b.inbox.versions.held.line.Len() <= 2, true)
	})
}

func TestAFullQueueMakesTheSenderWaitWhileConnectedAndFailsWhileNot(t *testing.T) {
	simulate(t, func(c *cluster) {
		c.config.queueLimit = 1 << 20
		var got, sent atomic.Int64
		a, b := c.start("a", "2.0.0", nil), c.start("b", "1.0.0", nil)
		x, big := a.Ref("x", "b"), pack(make([]byte, 100<<10))
		a.root.Spawn(func() {
			for range 200 {
				expect(t, a.root.Send(x, "m", big), nil)
				sent.Add(1)
			}
		})
		time.Sleep(time.Minute)
		if n := sent.Load(); n < 20 || n > 50 {
			t.Fatalf("%d messages left before the sender waited", n)
		}
		b.swap("2.0.0", func(root *Actor) {
			mustExport(root, "x", func(*Message) (Values, error) { got.Add(1); return Values{}, nil })
		})
		time.Sleep(time.Minute)
		expect(t, got.Load(), 200)

		c.pull("b", true)
		for range 11 {
			a.call(x, "m", make([]byte, 100<<10))
		}
		expect(t, outcome(a.call(x, "m")), "full")
	})
}

func TestAMessageWaitsForANodeThatIsKnownOnlyByName(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", nil)
		a.send(a.Ref("log", "late"), "first")
		a.restart(false)
		f := a.call(a.Ref("log", "late"), "second")
		c.start("late", "1.0.0", r.export)
		expect(t, outcome(f), "second")
		r.want(t, "first second")
	})
}

func TestAGroupHearsFoundLostAndBackAndSendsToTheLost(t *testing.T) {
	simulate(t, func(c *cluster) {
		var events, r recorder
		var group *Group
		tell := func(event string) func(Ref) { return func(r Ref) { events.add(event + ":" + r.Node()) } }
		a := c.start("a", "1.0.0", func(root *Actor) {
			r.export(root)
			group = root.Discover("log", Watcher{tell("found"), tell("lost"), tell("back")})
		})
		b := c.start("b", "1.0.0", r.export)
		b.swap("1.1.0", r.export)
		c.pull("b", true)
		a.in(func(*Actor) { expect(t, group.Send("m", Values{}, Rules{}), nil) })
		c.pull("b", false)
		r.want(t, "m")
		b.swap("1.2.0", nil)
		events.want(t, "found:b lost:b back:b lost:b")
		expect(t, len(group.List()), 0)
	})
}

func TestAnObjectLivesAsLongAsAnyNodeRefersToIt(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		var kept Ref
		owner := c.start("owner", "1.0.0", func(root *Actor) {
			mustExport(root, "make", func(*Message) (Values, error) { return pack(root.Object(r.handle)), nil })
		})
		holder := c.start("holder", "1.0.0", func(root *Actor) {
			mustExport(root, "keep", func(m *Message) (Values, error) { kept = m.Args.Refs[0]; return Values{}, nil })
		})
		middle := c.start("middle", "1.0.0", nil)
		middle.in(func(a *Actor) {
			made := must(a.Await(must(a.Call(middle.Ref("make", "owner"), "m", Values{}))))
			expect(t, a.Send(middle.Ref("keep", "holder"), "m", made), nil)
		})
		objectsAfterCollecting := func() int {
			for range 30 {
				runtime.GC()
				time.Sleep(2 * sweepPeriod)
			}
			owner.lock.Lock()
			defer owner.lock.Unlock()
			return len(owner.exports.objects)
		}
		expect(t, objectsAfterCollecting(), 1)
		holder.in(func(a *Actor) {
			_, err := a.Await(must(a.Call(kept, "alive", Values{})))
			expect(t, err, nil)
			kept = Ref{}
		})
		expect(t, objectsAfterCollecting(), 0)
		r.want(t, "alive")
	})
}

func FuzzReceive(f *testing.F) {
	sender := must(New(Config{Node: Node{"a", "a"}}))
	defer sender.Close()
	to, args := Ref{node: "b", name: "x"}, pack(1, Ref{node: "a", name: "#1"})
	for _, seed := range []body{new(codec).encode(newEnvelope(&to, "m", args, nil)), (&reply{call: 1, err: &Error{Kind: Full}}).encode()} {
		f.Add(slices.Concat(seed[:]...))
	}
	sender.Call(to, "m", args)
	for _, record := range sender.Checkpoint().Records {
		f.Add(record)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		synctest.Test(t, func(t *testing.T) {
			for _, saved := range []disk{{"": data}, {"": wire.Marshal(savedHead{Format: 2, Node: "b"}), recordKey(1): data}} {
				if restored, err := New(Config{Node: Node{"b", "b"}, Saved: saved}); err == nil {
					restored.Checkpoint()
					expect(t, restored.Close(), nil)
				}
			}
			s := must(New(Config{Node: Node{"b", "b"}}))
			_ = s.Receive("a", data)
			s.lock.Lock()
			_ = s.sessions.takeMessage(s.peers.get("a"), 2, data)
			_ = s.sessions.takeReply(s.peers.get("a"), 3, data)
			s.lock.Unlock()
			var r recorder
			root := s.Begin(parse("1.0.0"), Options{})
			r.export(root)
			s.Resume()
			expect(t, outcome(s.Call(s.Ref("log", "b"), "alive", Values{})), "alive")
			expect(t, s.Close(), nil)
		})
	})
}

func TestAReferenceByNameFindsTheMachineThatReplacedItsNode(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", nil)
		a.Meet(Peer{Node: Node{"old", "pi"}, Connected: true})
		ref := a.Ref("log", "pi")
		a.Meet(Peer{Node: Node{"old", "pi"}})
		c.start("new", "1.0.0", r.export)
		a.Meet(Peer{Node: Node{"new", "pi"}, Connected: true})
		expect(t, outcome(a.call(ref, "m")), "m")
	})
}

func TestRewindRunsAgainTheDurableMessagesThatLostStateHadSeen(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.0.0", r.export), c.start("b", "1.0.0", r.export)
		a.send(must(a.Ref("log", "b").With(Rules{Durable: true})), "in")
		a.checkpoint()
		b.send(must(b.Ref("log", "a").With(Rules{Durable: true})), "out")
		r.want(t, "in")
		expect(t, b.End(), nil)
		b.Rewind()
		b.begin()
		b.checkpoint()
		r.want(t, "in in")
	})
}

func TestANodeWithANewIdStartsItsSessionsAfresh(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a, b := c.start("a", "1.0.0", r.export), c.start("b", "1.0.0", r.export)
		a.send(a.Ref("log", "b"), "before")
		c.pull("b", true)
		b.send(b.Ref("log", "a"), "unsent")
		b.checkpoint()
		(&node{c: c, name: "reborn", version: "1.0.0", init: r.export, saved: maps.Clone(b.saved)}).boot(false)
		a.send(a.Ref("log", "reborn"), "after")
		r.want(t, "before unsent after")
	})
}

func TestAFullQueueKeepsItsLimitThroughASwapAndMindsATTL(t *testing.T) {
	simulate(t, func(c *cluster) {
		c.config.queueLimit = 10 * overhead
		var r recorder
		c.start("old", "1.0.0", r.export)
		a := c.start("a", "2.0.0", nil)
		a.in(func(root *Actor) {
			root.Spawn(func() {
				for range 10_000 {
					if root.Send(root.system.Ref("log", "old"), "held", Values{}) != nil {
						return
					}
				}
			})
		})
		time.Sleep(time.Second)
		full := a.Counts().Queued
		expect(t, outcome(a.call(must(a.Ref("log", "old").With(Rules{TTL: time.Second})), "late")), "expired")
		a.swap("2.1.0", nil)
		if queued := a.Counts().Queued; full == 0 || queued != full {
			t.Errorf("%d messages were queued before the swap, and %d after it", full, queued)
		}
	})
}

func TestMessagesForAMistypedNameAreNamedAndCanBeDropped(t *testing.T) {
	simulate(t, func(c *cluster) {
		a := c.start("a", "1.0.0", nil)
		f := a.call(a.Ref("log", "typo"), "x")
		expect(t, len(a.Unmet()) == 1 && a.Unmet()[0] == "typo", true)
		a.Forget("typo")
		expect(t, outcome(f), "no_receiver")
		expect(t, len(a.Unmet())+a.Counts().Queued, 0)
	})
}
