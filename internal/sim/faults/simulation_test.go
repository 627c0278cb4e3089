package faults

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/trust"
	lua "github.com/yuin/gopher-lua"
)

// Shorter than the defaults, so that more happens in a simulated second.
const (
	probation  = 6 * time.Second
	checkpoint = 2 * time.Second
	turnLimit  = 2 * time.Second
)

// restartDelay is the least that a service manager waits.
const restartDelay = 100 * time.Millisecond

// simulation is one seed's fleet, with its publishers and its faults.
type simulation struct {
	*simfleet.Fleet
	// random is for the goroutine that plays, and no draw depends on what the nodes did. So a seed fixes the schedule.
	random     *rand.Rand
	story      *transcript
	audit      *audit
	publishers *publishers
	waves      *waves
	members    []*member
	replaced   *member
	origin     time.Time

	ctx     context.Context // ends with the simulation
	end     context.CancelFunc
	healed  chan struct{}
	numbers atomic.Int64
	calls   atomic.Int64 // from outside, and not answered yet

	commands, background sync.WaitGroup
}

// member is a machine with a service manager.
type member struct {
	*simfleet.Machine
	clock *wrongClock
	// late says that it joins amid the faults.
	late     bool
	downtime atomic.Int64 // before the next start
	doomed   atomic.Bool  // it is replaced before the next start
}

func newSimulation(seed uint64, story *transcript, origin time.Time) *simulation {
	w := &simulation{
		Fleet: must(simfleet.New(seed)), random: rand.New(rand.NewPCG(seed, 0)), story: story, origin: origin,
		audit: newAudit(story), healed: make(chan struct{}),
	}
	w.ctx, w.end = context.WithCancel(context.Background())
	w.publishers, w.waves = newPublishers(w), newWaves(w, seed)
	size := pick(w, 3, 3, 3, 4, 4, 5)
	if roll := w.random.IntN(100); roll < 2 {
		size = 10 + w.random.IntN(11)
	} else if roll < 8 {
		size = 6 + w.random.IntN(4)
	}
	latency := pick(w, time.Millisecond, 5*time.Millisecond, 40*time.Millisecond)
	w.Net.SetLatency(latency, latency)
	for i := range size {
		w.add(i, size, i == size-1 && w.chance(3))
	}
	story.note("seed %d: %d nodes, %v apart", seed, size, latency)
	return w
}

func nodeName(i int) string { return fmt.Sprint("n", i) }

func (w *simulation) add(i, size int, late bool) {
	name := nodeName(i)
	m := &member{late: late, clock: &wrongClock{origin: w.origin, began: time.Now()}}
	m.Machine = must(w.Add(node.Config{
		Name: name, Tags: map[string]string{"side": fmt.Sprint(i % 2)}, Set: map[string]string{"neighbour": nodeName((i + 1) % size)},
		Hints:     []string{"n0:7370", "n1:7370"},
		Probation: probation, Checkpoint: checkpoint, TurnLimit: turnLimit, Clock: m.clock, Modules: w.modules(),
		Stdout: io.MultiWriter(appOutput{w.audit, name}, starts{w.waves, m}), Logger: slog.New(nodeLog{w.audit, name}),
		Revoked: func(trust.Revocations) { w.audit.heardRevocation(name) },
	}))
	w.audit.enroll(name, late)
	w.members = append(w.members, m)
}

// modules gives the app numbers, and two ways to block: with its actor's turn in hand, and without.
func (w *simulation) modules() map[string]hostlib.Module {
	block := func(context.Context) { <-w.ctx.Done() }
	return map[string]hostlib.Module{
		"slow": {Functions: map[string]any{"block": block}},
		"sim": {Loader: func(L *lua.LState) int {
			L.Push(L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{
				"number": func(L *lua.LState) int { L.Push(lua.LNumber(w.numbers.Add(1))); return 1 },
				"uptime": func(L *lua.LState) int { L.Push(lua.LNumber(time.Since(w.story.began).Seconds())); return 1 },
				"block":  func(*lua.LState) int { block(w.ctx); return 0 },
			}))
			return 1
		}},
	}
}

// supervise starts the node, and starts it again whenever it ends.
func (w *simulation) supervise(m *member) {
	for w.ctx.Err() == nil {
		w.replaceIfDoomed(m)
		if err := m.Start(); err != nil {
			w.story.violate("start", "%s does not start: %v", m.Name(), err)
			return
		}
		err := m.Wait()
		if w.ctx.Err() != nil {
			return
		}
		w.audit.stopped(m.Name(), err)
		w.replaceIfDoomed(m)
		w.during(time.Duration(m.downtime.Swap(0)))
		if clock.Sleep(w.ctx, clock.System{}, restartDelay) == nil {
			w.story.note("  %s starts", m.Name())
		}
	}
}

// during returns after d, or when all faults are healed.
func (w *simulation) during(d time.Duration) {
	select {
	case <-time.After(d):
	case <-w.healed:
	}
}

func (w *simulation) play() {
	defer w.close()
	for _, m := range w.members {
		delay := w.upTo(10 * time.Second)
		w.background.Go(func() {
			if m.late {
				time.Sleep(2 * time.Second)
				w.during(delay)
				w.story.note("  %s joins", m.Name())
			}
			w.supervise(m)
		})
	}
	if !w.publishers.begin() {
		return
	}
	faults := w.chooseFaults()
	w.background.Go(w.waves.listen)
	for range 6 + w.random.IntN(12) {
		w.traffic(w.random.IntN(3))
		w.pause()
		pick(w, faults...)()
		w.waves.act()
		w.pause()
	}
	w.heal()
	w.examine()
}

func (w *simulation) close() {
	w.end()
	synctest.Wait()
	w.Close()
	w.commands.Wait()
	w.background.Wait()
}

// pause is mostly short, so that faults strike while messages and swaps are under way.
func (w *simulation) pause() {
	time.Sleep(w.upTo(pick(w, 0, 10*time.Millisecond, 100*time.Millisecond, 300*time.Millisecond, 3*time.Second)))
}

// traffic has some nodes send to others and write shared data. The letters are the steps of the app's work method.
func (w *simulation) traffic(bursts int) {
	for range bursts {
		steps := make([]byte, 1+w.random.IntN(5))
		for i := range steps {
			steps[i] = pick(w, []byte("ooodddcclwwspp")...)
		}
		w.work(w.anyone(), w.anyone(), string(steps))
		w.pay(w.anyone())
	}
}

func (w *simulation) work(from, to *member, steps string) {
	w.call(from, func() {}, "work", to.Name(), steps) // the audit goes by what the app prints
}

// call asks m's app from Go, and runs answered unless that fails.
func (w *simulation) call(m *member, answered func(), method string, args ...any) {
	w.calls.Add(1)
	w.background.Go(func() {
		defer w.calls.Add(-1)
		ctx, cancel := context.WithCancel(w.ctx)
		defer cancel()
		// The caller is in the node's process, and so dies with it.
		w.background.Go(func() { _ = m.Wait(); cancel() })
		if _, err := m.Call(ctx, "ledger", method, args...); err == nil {
			answered()
		}
	})
}

func (w *simulation) anyone() *member    { return pick(w, w.members...) }
func (w *simulation) chance(in int) bool { return w.random.IntN(in) == 0 }

func (w *simulation) upTo(d time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(d) + 1)).Round(time.Millisecond)
}

func pick[T any](w *simulation, choices ...T) T { return choices[w.random.IntN(len(choices))] }
