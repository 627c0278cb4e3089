package actor

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
)

// numberLog notes what reaches an export, as "method number".
type numberLog struct {
	mu  sync.Mutex
	got map[string][]string
}

func (n *numberLog) handle(m *Message) (Values, error) {
	var number int
	if payload, packed := m.Payload(); payload != nil && !packed {
		number = int(payload.(numberPayload))
	} else if err := unpack(m.Args, &number); err != nil {
		return Values{}, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.got[m.To] = append(n.got[m.To], fmt.Sprint(m.Method, " ", number))
	return Values{}, nil
}

// exportBoth has the root export "root", and a child "child".
func (n *numberLog) exportBoth(a *Actor) {
	mustExport(a, "root", n.handle)
	ready, settle := a.Promise()
	a.Child(Options{KeepsNoMessage: true}, func(child *Actor) {
		mustExport(child, "child", n.handle)
		settle(Values{}, nil)
	}, n.handle)
	must(a.Await(ready))
}

func TestBatchedMessagesRunOnceAndInOrder(t *testing.T) {
	for seed := range uint64(40) {
		simulate(t, func(c *cluster) {
			random, seen, want := rand.New(rand.NewPCG(seed, 0)), &numberLog{got: map[string][]string{}}, map[string][]string{}
			n, sent := c.start("a", "1.0.0", seen.exportBoth), 0
			burst := func(a *Actor) {
				to := []string{"root", "child"}[random.IntN(2)]
				ref := n.Ref(to, "a")
				for range 1 + random.IntN(3*batchMessages) {
					sent++
					method := fmt.Sprint("m", random.IntN(2))
					want[to] = append(want[to], fmt.Sprint(method, " ", sent))
					send := func() error { return a.SendPayload(ref, method, numberPayload(sent)) }
					if random.IntN(100) == 0 {
						send = func() error { return a.Send(ref, method, pack(sent)) }
					}
					if err := send(); err != nil {
						t.Error(err)
					}
				}
			}
			for round := range 10 {
				n.in(func(a *Actor) {
					for range 4 {
						if burst(a); random.IntN(3) == 0 {
							n.checkpoint()
						}
					}
				})
				switch random.IntN(3) {
				case 0:
					n.swap(fmt.Sprint("1.0.", round+1), seen.exportBoth)
				case 1:
					synctest.Wait()
				}
			}
			synctest.Wait()
			for to := range want {
				if !slices.Equal(seen.got[to], want[to]) {
					t.Errorf("seed %d: %s got %d messages of %d, or in another order", seed, to, len(seen.got[to]), len(want[to]))
				}
			}
			n.checkpoint()
			if len(n.saved) != 1 || n.room.local != 0 {
				t.Errorf("seed %d: %d records and %d queued bytes are left", seed, len(n.saved)-1, n.room.local)
			}
		})
	}
}

func TestACheckpointHasEachMessageOfABatch(t *testing.T) {
	simulate(t, func(c *cluster) {
		seen := &numberLog{got: map[string][]string{}}
		n := c.start("a", "1.0.0", seen.exportBoth)
		var want []string
		n.in(func(a *Actor) {
			ref := n.Ref("root", "a")
			for i := range batchMessages + 10 {
				want = append(want, fmt.Sprint("m ", i))
				_ = a.SendPayload(ref, "m", numberPayload(i))
			}
			expect(t, a.mailbox.line.Len(), 2)
			expect(t, n.checkpoint(), len(want))
		})
		// The disk is as a clean stop would have left it at that moment.
		synctest.Wait()
		clear(seen.got)
		if err := n.Close(); err != nil {
			t.Fatal(err)
		}
		n.boot(false)
		if !slices.Equal(seen.got["root"], want) {
			t.Errorf("after a restart it got %v", seen.got["root"])
		}
	})
}

func TestABatchArrivesWhileItsSenderStillRuns(t *testing.T) {
	simulate(t, func(c *cluster) {
		busy, handled := make(chan struct{}), make(chan struct{}, 10)
		c.start("a", "1.0.0", nil).in(func(a *Actor) {
			child := a.Child(Options{}, func(*Actor) { <-busy }, func(*Message) (Values, error) {
				handled <- struct{}{}
				return Values{}, nil
			})
			for i := range cap(handled) {
				_ = a.SendPayload(child, "m", numberPayload(i))
			}
			close(busy)
			synctest.Wait()
			expect(t, len(handled), cap(handled))
		})
	})
}

func TestABatchEndsWithWhatItReliesOn(t *testing.T) {
	simulate(t, func(c *cluster) {
		var log recorder
		n := c.start("a", "1.0.0", log.export)
		n.in(func(a *Actor) {
			ref := n.Ref("log", "a")
			_ = a.SendPayload(ref, "first", numberPayload(1))
			_ = a.SendPayload(ref, "second", numberPayload(2))
			a.Install(Mirror{Send: func(m *Message) error { m.Method += "-mirrored"; return m.Pass() }})
			_ = a.SendPayload(ref, "third", numberPayload(3))
		})
		log.want(t, "first second third-mirrored")
	})
}

func TestBatchesKeepToTheLimitOfAMailbox(t *testing.T) {
	simulate(t, func(c *cluster) {
		c.config.queueLimit = 1 << 20
		n, busy, sent := c.start("a", "1.0.0", nil), make(chan struct{}), 0
		n.in(func(a *Actor) {
			child := a.Child(Options{}, func(*Actor) { <-busy }, func(*Message) (Values, error) { return Values{}, nil })
			a.Spawn(func() {
				for ; sent < 10_000; sent++ {
					_ = a.SendPayload(child, "m", numberPayload(sent))
				}
			})
		})
		synctest.Wait()
		if queued := sent * overhead; queued < c.config.queueLimit*9/10 || queued > c.config.queueLimit+batchBytes {
			t.Errorf("the sender waits with %d bytes queued", queued)
		}
		close(busy)
		synctest.Wait()
		expect(t, sent, 10_000)
	})
}
