package actor

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestOtherTurnsRunOnlyWhileOneWaits(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", func(root *Actor) {
			mustExport(root, "x", func(m *Message) (Values, error) {
				r.add(m.Method + "<")
				defer r.add(m.Method + ">")
				if m.Method == "slow" {
					return Values{}, root.Wait(func(context.Context) { time.Sleep(time.Second) })
				}
				return Values{}, nil
			})
		})
		slow := a.call(a.Ref("x", "a"), "slow")
		a.call(a.Ref("x", "a"), "quick")
		outcome(slow)
		r.want(t, "slow< quick< quick> slow>")
	})
}

func TestASwapLetsHandlersFinishAndEndsEverythingElse(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", func(root *Actor) {
			mustExport(root, "log", func(m *Message) (Values, error) {
				expect(t, root.Sleep(time.Second), nil)
				return r.handle(m)
			})
			root.Every(1500*time.Millisecond, func() { r.add("beat") })
			root.After(500*time.Millisecond, func() { r.add("timer") })
			root.Spawn(func() { r.add(root.Sleep(time.Hour).Error()[:3]) })
			root.Child(Options{Ended: func() { r.add("child") }}, func(child *Actor) { mustExport(child, "c", r.handle) }, nil)
		})
		before, start := a.call(a.Ref("log", "a"), "before"), time.Now()
		var during *Future
		var outsider sync.WaitGroup
		outsider.Go(func() {
			time.Sleep(time.Millisecond)
			during = a.Call(a.Ref("log", "a"), "during", Values{})
			expect(t, a.Do(context.Background(), func() {}), nil)
		})
		a.swap("1.1.0", r.export)
		expect(t, time.Since(start), time.Second)
		outsider.Wait()
		expect(t, outcome(before)+outcome(during), "beforeduring")
		time.Sleep(time.Minute)
		r.want(t, "before cut child during")
	})
}

func TestWhatAFailedStartSentNeverLeaves(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", nil)
		c.start("b", "1.0.0", r.export)
		expect(t, errors.Join(a.Pause(0, Updated), a.End()), nil)
		a.root = a.Begin(parse("1.1.0"), Options{})
		a.in(func(root *Actor) {
			root.Spawn(func() { r.add("task") })
			_, err := root.Await(must(root.Call(a.Ref("log", "b"), "m", Values{})))
			expect(t, err, errAwaitWhilePaused)
			child := root.Child(Options{}, func(*Actor) {}, r.handle)
			must(root.Await(must(root.Call(child, "child", Values{}))))
		})
		expect(t, a.End(), nil)
		a.begin()
		r.want(t, "child")
	})
}

func TestMessagesInAMirrorCrossASwap(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		keep := func(m *Message) error { m.Method += "'"; return nil }
		a := c.start("a", "1.0.0", func(root *Actor) { root.Install(Mirror{Send: keep}) })
		b := c.start("b", "1.0.0", func(root *Actor) { r.export(root); root.Install(Mirror{Receive: keep}) })
		a.send(a.Ref("log", "b"), "m")
		a.swap("1.1.0", nil)
		expect(t, b.Counts().Held, 1)
		b.swap("1.1.0", r.export)
		r.want(t, "m'")
	})
}

func TestPassRunsTheHandlerUpToItsFirstWait(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", func(root *Actor) {
			mustExport(root, "x", func(*Message) (Values, error) {
				r.add("begun")
				defer r.add("done")
				return Values{}, root.Sleep(time.Second)
			})
			root.Install(Mirror{Receive: func(m *Message) error {
				expect(t, m.Pass(), nil)
				r.add("passed")
				expect(t, m.Pass(), errSettled)
				return nil
			}})
		})
		outcome(a.call(a.Ref("x", "a"), "m"))
		r.want(t, "begun passed done")
	})
}

// spinner stands for an interpreter that loops until it is interrupted, or that is blocked for good.
type spinner struct {
	interrupt chan error
	blocked   bool
}

func (s *spinner) Interrupt(reason error) {
	select {
	case s.interrupt <- reason:
	default:
	}
}
func (s *spinner) Resume()       {}
func (s *spinner) Abandon() bool { return s.blocked }

func TestATurnThatWillNotEndIsStoppedAndTheActorLivesOn(t *testing.T) {
	for _, blocked := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			engine, unblock := &spinner{make(chan error, 1), blocked}, make(chan struct{})
			s := must(New(Config{Node: Node{"a", "a"}}))
			root := s.Begin(parse("1.0.0"), Options{Engine: engine})
			mustExport(root, "x", func(m *Message) (Values, error) {
				switch {
				case m.Method == "fine":
					return Pack("fine")
				case blocked:
					<-unblock
				}
				return Values{}, <-engine.interrupt
			})
			s.Resume()
			start := time.Now()
			_, err := s.Call(s.Ref("x", "a"), "spin", Values{}).Wait(context.Background())
			expect(t, err.Error(), "x.spin from a ran for 10s without a pause and so passed the turn limit (on a)")
			if took := time.Since(start); took < 10*time.Second || took > 15*time.Second {
				t.Errorf("stopped after %v", took)
			}
			expect(t, outcome(s.Call(s.Ref("x", "a"), "fine", Values{})), "fine")
			close(unblock)
			expect(t, s.Close(), nil)
		})
	}
}

func TestEveryKeepsItsPeriodAndCancelStopsIt(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		start := time.Now()
		c.start("a", "1.0.0", func(root *Actor) {
			var timer *Timer
			timer = root.Every(time.Second, func() {
				r.add(time.Since(start).String())
				expect(t, root.Sleep(1200*time.Millisecond), nil)
				if time.Since(start) > 6*time.Second {
					timer.Cancel()
				}
			})
		})
		time.Sleep(time.Minute)
		r.want(t, "1s 3s 5s")
	})
}

func TestNoTimerBeginsAfterTheTurnThatDrains(t *testing.T) {
	simulate(t, func(c *cluster) {
		var r recorder
		a := c.start("a", "1.0.0", nil)
		a.in(func(root *Actor) {
			root.After(0, func() { r.add("timer") })
			time.Sleep(time.Second) // with the run token, so that the timer is due and in line
			a.Drain()
			r.add("drained")
		})
		a.swap("1.1.0", nil)
		r.want(t, "drained")
	})
}
