package node_test

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
)

func (s story) run(code string) any {
	s.Helper()
	result, err := s.a.Call(context.Background(), "x", "run", code)
	s.ok(err)
	return result
}

func (s story) crash() {
	s.a.Crash()
	s.ok(s.a.Start())
}

// changes are pairs of code that changes something, and code that gives 1 afterwards.
var changes = map[string][2]string{
	"state":            {`self.n = 1`, `return self.n`},
	"state, by a call": {`luat.ref("x", "a"):add(-6):await()`, `return self.n`},
	"a map":            {`luat.crdt.map("m"):set("k", 1)`, `return luat.crdt.map("m"):get("k")`},
	"a counter":        {`luat.crdt.counter("c"):add()`, `return luat.crdt.counter("c"):value()`},
	"a series":         {`luat.series("s"):add("v")`, `return luat.series("s"):count()`},
}

func TestWhatWasAnsweredOutlivesACrash(t *testing.T) {
	for name, code := range changes {
		for _, fields := range []string{"", "sync = false,"} {
			t.Run(name+" "+fields, func(t *testing.T) {
				tell(t, node.Config{}, func(s story) {
					s.publish(app("1.1.0", fields, ""))
					s.run(code[0])
					if s.crash(); s.run(code[1]) != 1.0 {
						s.Errorf("got %v", s.run(code[1]))
					}
				})
			})
		}
	}
}

func TestOnAFullDiskEachTryOfAChangeFailsUntilItIsSaved(t *testing.T) {
	for _, name := range []string{"state", "a map"} {
		tell(t, node.Config{}, func(s story) {
			s.a.SetFull(true)
			for range 3 { // the later tries write the value that is in memory
				if _, err := s.a.Call(context.Background(), "x", "run", changes[name][0]); err == nil || !strings.HasPrefix(err.Error(), "unsaved") {
					s.Fatalf("%s: got %v", name, err)
				}
			}
			s.run(changes[name][1])
			s.a.SetFull(false)
			s.run(changes[name][0])
			if s.crash(); s.run(changes[name][1]) != 1.0 {
				s.Errorf("%s was lost", name)
			}
		})
	}
}

func TestCleanStopsOnAFullDiskDoNotFailARelease(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.publish(app("1.1.0", "", ""))
		s.a.SetFull(true)
		for range 4 {
			if s.a.Stop() == nil {
				s.Fatal("the stop did not tell of the full disk")
			}
			s.ok(s.a.Start())
		}
		s.a.SetFull(false)
		s.add(s.a, 0, "7@1.1.0")
	})
}

func TestAnAnswerThatChangedNothingWritesNothing(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.run(`luat.crdt.map("m"):set("k", 1)`)
		time.Sleep(time.Minute + time.Second) // between two periodic checkpoints, which save that the key was written again
		s.a.CrashAtWrite(1)
		s.run(`self.n = 7 local t = { self.n } t[2] = luat.series("s"):count() luat.crdt.map("m"):set("k", 1)`)
		if synctest.Wait(); s.a.Node() == nil {
			s.Error("it wrote")
		}
	})
}

func TestLongJournalsComeBackAcrossCrashesAndFolds(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		s.run(`self.n = { list = {} }`)
		for round := range 4 {
			for range 300 {
				s.run(`local list = self.n.list list[#list + 1] = #list self.n.pad = ("x"):rep(200) .. #list
					luat.crdt.map("m"):set(#list % 7, self.n.pad)`)
			}
			s.crash()
			if got := s.run(`local n = #self.n.list return luat.crdt.map("m"):get(n % 7) == self.n.pad and n`); got != float64(300*(round+1)) {
				s.Fatalf("got %v in round %d", got, round)
			}
		}
	})
}

func TestAnswersThatWaitAtAStopAreGiven(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		answered := make(chan any)
		go func() { answered <- s.run(`luat.sleep(1) self.n = 1 return "done"`) }()
		synctest.Wait()
		s.ok(s.a.Stop())
		if got := <-answered; got != "done" {
			s.Errorf("got %v", got)
		}
	})
}

func TestAHeldMessageThatHasRunDoesNotRunAgainAfterAPowerCut(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		var out bytes.Buffer
		b := must(s.Start(node.Config{Name: "b", Stdout: &out}))
		time.Sleep(time.Minute)
		s.add(b, 0, "0@1.0.0")
		must(s.Publish(context.Background(), app("2.0.0", "", ""), client.Publishing{Canary: []string{"a"}}))
		s.run(`luat.send(luat.ref("x", "b"), "run", "print('it ran')")`)
		time.Sleep(time.Minute)
		b.SetFull(true) // so that its last checkpoint keeps the message
		s.publish(app("2.0.1", "", ""))
		synctest.Wait()
		s.Net.Isolate("b")
		b.CutPower()
		b.SetFull(false)
		s.ok(b.Start())
		s.Net.HealAll()
		time.Sleep(time.Minute)
		if s.add(b, 0, "0@2.0.1"); strings.Count(out.String(), "it ran") != 1 {
			s.Errorf("it printed %q", &out)
		}
	})
}
