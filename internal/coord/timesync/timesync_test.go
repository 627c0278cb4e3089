package timesync

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

const ms = time.Millisecond

type machine struct {
	Clock
	drift float64
	boot  time.Duration
	read  time.Duration
	sent  int
}

type delivery struct {
	at       time.Duration
	from, to int
	Message
}

// world runs clocks on simulated time. A machine's name is its index.
type world struct {
	*testing.T
	random   *rand.Rand
	now      time.Duration
	machines []*machine
	underway []delivery
	delay    func(up bool) time.Duration
}

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{T: t, random: rand.New(rand.NewPCG(seed, 1))}
	w.delay = func(bool) time.Duration { return 100*time.Microsecond + w.noise(100*time.Microsecond) }
	return w
}

func (w *world) noise(mean time.Duration) time.Duration {
	return time.Duration(w.random.ExpFloat64() * float64(mean))
}

// wifi delays most frames a little, some by a beacon period, and more on the way up.
func (w *world) wifi(up bool) time.Duration {
	d := ms + w.noise(3*ms)
	if up {
		d += w.noise(8 * ms)
	}
	if w.random.IntN(10) == 0 {
		d += w.noise(100 * ms)
	}
	return d
}

func (w *world) local(i int) time.Duration {
	m := w.machines[i]
	return m.boot + w.now + time.Duration(float64(w.now)*m.drift)
}

// add starts a machine whose parent is another, or with -1 none.
func (w *world) add(parent int) int {
	w.machines = append(w.machines, &machine{drift: float64(w.random.IntN(2)*200-100) * 1e-6, boot: w.noise(time.Hour)})
	i := len(w.machines) - 1
	w.follow(i, parent)
	w.machines[i].Hold(w.local(i), true)
	return i
}

func (w *world) follow(i, parent int) {
	name := ""
	if parent >= 0 {
		name = strconv.Itoa(parent)
	}
	w.machines[i].SetParent(w.local(i), name)
}

func (w *world) run(d time.Duration) {
	for end := w.now + d; w.now < end; {
		next := end
		for i, m := range w.machines {
			m.Tick(w.local(i))
			for _, out := range m.Outbox() {
				to, _ := strconv.Atoi(out.To)
				m.sent++
				w.underway = append(w.underway, delivery{w.now + w.delay(!out.Answer), i, to, out.Message})
			}
			if due, ok := m.Due(); ok {
				next = min(next, w.now+max(time.Microsecond, due-w.local(i)))
			}
		}
		for _, d := range w.underway {
			next = min(next, d.at)
		}
		w.now = next
		w.underway = slices.DeleteFunc(w.underway, func(d delivery) bool {
			if d.at <= w.now {
				w.machines[d.to].Receive(w.local(d.to), strconv.Itoa(d.from), d.Message)
			}
			return d.at <= w.now
		})
	}
}

func (w *world) read(i int) time.Duration {
	w.Helper()
	m := w.machines[i]
	if !m.Ready() {
		w.Fatalf("at %v machine %d has no time", w.now, i)
	}
	was := m.read
	if m.read = m.Read(w.local(i)); m.read < was {
		w.Fatalf("at %v machine %d went back by %v", w.now, i, was-m.read)
	}
	return m.read
}

// worstSpread runs for d, and returns the most that two clocks were apart.
func (w *world) worstSpread(d time.Duration) (worst time.Duration) {
	for end := w.now + d; w.now < end; w.run(330 * ms) {
		var times []time.Duration
		for i := range w.machines {
			times = append(times, w.read(i))
		}
		worst = max(worst, slices.Max(times)-slices.Min(times))
	}
	return worst
}

// keepsPace fails if, during do, machine i's clock strays from true time by more than crystals do.
func (w *world) keepsPace(i int, do func()) {
	w.Helper()
	began, before := w.now, w.read(i)
	do()
	passed := w.now - began
	if gain := w.read(i) - before - passed; gain.Abs() > ms+passed/5000 {
		w.Errorf("machine %d gained %v in %v", i, gain, passed)
	}
}

func overSeeds(t *testing.T, test func(*world)) {
	for seed := range uint64(4) {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) { test(newWorld(t, seed)) })
	}
}

func TestAChainOfFiveAgreesOnALAN(t *testing.T) {
	overSeeds(t, func(w *world) {
		for i := range 5 {
			w.add(i - 1)
		}
		w.run(time.Second)
		if spread := w.worstSpread(2 * time.Minute); spread > 1500*time.Microsecond {
			w.Errorf("the clocks were %v apart", spread)
		}
	})
}

func TestLopsidedNoiseIsFilteredOutAndMovesNoRoot(t *testing.T) {
	overSeeds(t, func(w *world) {
		w.delay = w.wifi
		for i := range 5 {
			w.add((i+1)/2 - 1)
		}
		w.keepsPace(0, func() {
			w.run(time.Minute)
			if spread := w.worstSpread(2 * time.Minute); spread > 5*ms {
				w.Errorf("the clocks were %v apart", spread)
			}
		})
	})
}

func TestThePaceOutlivesTheRoot(t *testing.T) {
	overSeeds(t, func(w *world) {
		w.add(w.add(-1))
		w.run(time.Minute)
		w.follow(1, -1)
		w.run(10 * time.Minute)
		if apart := w.read(0) - w.read(1); apart.Abs() > 6*ms { // the crystals alone may be 120 ms apart
			w.Errorf("after ten minutes the clocks are %v apart", apart)
		}
	})
}

func TestTheGroupBehindJumpsWhicheverHasTheRoot(t *testing.T) {
	overSeeds(t, func(w *world) {
		ahead := w.add(-1)
		w.add(ahead)
		w.run(time.Minute)
		behind := w.add(-1)
		w.add(behind)
		w.run(10 * time.Second)
		w.keepsPace(ahead, func() {
			w.follow(ahead, behind+1)
			w.run(3 * time.Second)
		})
		if spread := w.worstSpread(10 * time.Second); spread > 2*ms {
			w.Errorf("the clocks were %v apart", spread)
		}
		if w.machines[behind].Since() < w.machines[ahead+1].Since() {
			w.Error("a node that has jumped would stay the root")
		}
	})
}

func TestANodeWhoseParentIsSilentGoesOnAlone(t *testing.T) {
	w := newWorld(t, 0)
	w.delay = func(bool) time.Duration { return time.Hour }
	w.add(w.add(-1))
	w.run(JoinLimit + ms)
	w.read(1)
}

func TestAnUnusedClockIsSilentAndStillGivesItsTime(t *testing.T) {
	overSeeds(t, func(w *world) {
		w.add(w.add(-1))
		w.run(time.Second)
		for i, m := range w.machines {
			w.read(i)
			m.Hold(w.local(i), false)
		}
		w.run(3 * linger)
		sent := w.machines[1].sent
		w.run(time.Hour)
		for i, m := range w.machines {
			if _, due := m.Due(); due || w.machines[1].sent != sent {
				w.Errorf("machine %d is still at work", i)
			}
		}
		w.add(1)
		w.run(time.Second)
		if spread := w.worstSpread(time.Second); spread > ms || (w.read(2)-w.now).Abs() > time.Second {
			w.Errorf("the newcomer has %v at %v, and the clocks are %v apart", w.read(2), w.now, spread)
		}
	})
}
