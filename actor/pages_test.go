package actor

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func (n *node) resident() int {
	n.lock.Lock()
	defer n.lock.Unlock()
	return n.room.sessions.Resident + n.room.local
}

// flood sends count messages of 1 KB from one turn, numbered from first, and returns the first refusal.
func (n *node) flood(to func(i int) Ref, first, count int) (refusal error) {
	args := pack(strings.Repeat("x", 1000))
	n.in(func(a *Actor) {
		for i := first; i < first+count && refusal == nil; i++ {
			refusal = a.Send(to(i), fmt.Sprint(i), args)
		}
	})
	return refusal
}

func numbers(count int) string {
	all := make([]string, count)
	for i := range all {
		all[i] = fmt.Sprint(i)
	}
	return strings.Join(all, " ")
}

func TestMessagesForAnAbsentNodeWaitOnDiskAndArriveInOrder(t *testing.T) {
	for seed := range uint64(12) {
		simulate(t, func(c *cluster) {
			random, r := rand.New(rand.NewPCG(seed, 0)), new(recorder)
			a, known := c.start("a", "1.0.0", nil), seed%2 == 0
			if known {
				c.start("b", "1.0.0", r.export)
				a.send(Ref{node: "b", name: "log"}, "0")
				c.pull("b", true)
			} else {
				a.send(Ref{node: namePrefix + "b", name: "log"}, "0")
			}
			to := func(int) Ref {
				ref := Ref{node: a.peers.resolve("b"), name: "log", rules: Rules{Durable: random.IntN(500) > 0 == (seed%4 < 2)}}
				return ref
			}
			for round := range 6 {
				expect(t, a.flood(to, 1+round*1000, 1000), nil)
				a.checkpoint()
				if random.IntN(3) == 0 {
					a.restart(known && random.IntN(2) == 0)
				}
			}
			if held := a.resident(); held > 200<<10 {
				t.Fatalf("%d bytes of 6 MB are in memory", held)
			}
			listed := 0
			for p := range a.Backlog() {
				if p.State == "queued" && p.Receiver == "b" && len(p.Args.Data) > 1000 {
					listed++
				}
			}
			expect(t, listed, 6000)

			if !known {
				c.start("b", "1.0.0", r.export)
			}
			c.pull("b", false)
			for range 3 {
				a.checkpoint()
				time.Sleep(time.Second)
				c.nodes["b"].checkpoint()
			}
			r.want(t, numbers(6001))
			a.checkpoint()
			expect(t, a.Counts().Queued+a.resident(), 0)
			expect(t, len(a.saved), 2) // the head and the session
		})
	}
}

func TestAMessageOnDiskExpiresOnTime(t *testing.T) {
	simulate(t, func(c *cluster) {
		a := c.start("a", "1.0.0", nil)
		expect(t, a.flood(func(i int) Ref {
			return Ref{node: namePrefix + "b", name: "log", rules: Rules{TTL: time.Duration(1+i%2) * time.Hour}}
		}, 0, 1000), nil)
		for _, want := range []int{1000, 500, 0} {
			a.checkpoint()
			time.Sleep(time.Second)
			a.checkpoint()
			expect(t, a.Counts().Queued, want)
			expect(t, a.resident() < 32<<10, true)
			time.Sleep(time.Hour)
		}
		expect(t, len(a.peers.byID), 0)
	})
}

func TestQueuesAreBoundedInTotal(t *testing.T) {
	spread := func(i int) Ref { return Ref{node: fmt.Sprint(namePrefix, i%20), name: "log"} }
	for want, failure := range map[string]error{"limit of 4 MiB": nil, "limit of 1 MiB in memory": errors.New("the disk is full")} {
		simulate(t, func(c *cluster) {
			wanted, r := make(chan struct{}, 1), new(recorder)
			c.config.queueLimit = 1 << 20
			c.start("b", "1.0.0", r.export)
			c.config.Unsaved = func() {
				select {
				case wanted <- struct{}{}:
				default:
				}
			}
			a, most := c.start("a", "1.0.0", nil), 0
			go func() {
				for range wanted {
					most = max(most, a.resident())
					if failure == nil {
						a.checkpoint()
					} else {
						a.NotSaved(failure)
					}
				}
			}()
			refusal := a.flood(spread, 0, 10_000)
			synctest.Wait()
			if own, ok := errors.AsType[*Error](refusal); !ok || own.Kind != Full || !strings.HasSuffix(own.Message, want) || most > 2<<20 {
				t.Errorf("got %v, with %d bytes in memory", refusal, most)
			}
			// A node in reach is still served.
			expect(t, a.flood(func(int) Ref { return Ref{node: "b", name: "log"} }, 0, 100), nil)
			r.want(t, numbers(100))
			close(wanted)
		})
	}
}

func TestRefusedAndExpiredMessagesLeaveNoTraceOfTheirReceivers(t *testing.T) {
	simulate(t, func(c *cluster) {
		c.config.queueLimit = 1 << 20
		a := c.start("a", "1.0.0", nil)
		for i := range 5000 {
			_ = a.flood(func(int) Ref {
				return Ref{node: fmt.Sprint(namePrefix, i), name: "log", rules: Rules{TTL: time.Second}}
			}, 0, 1)
		}
		expect(t, len(a.peers.byID), a.Counts().Queued)
		expect(t, a.Counts().Queued < 1000, true)
		time.Sleep(2 * time.Second)
		a.checkpoint()
		expect(t, len(a.peers.byID)+a.resident(), 0)
	})
}

func BenchmarkSendToDistinctAbsentNodes(b *testing.B) {
	for b.Loop() {
		s := must(New(Config{Node: Node{"a", "a"}}))
		for i := range 10_000 {
			s.Call(s.Ref("log", fmt.Sprint("node", i)), "m", Values{})
		}
		_ = s.Close()
	}
}
