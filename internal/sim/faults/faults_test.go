package faults

import (
	"slices"
	"strings"
	"time"
)

// chooseFaults leaves out about half of the kinds. One fault can hide another, and a few kinds meet each other more often.
func (w *simulation) chooseFaults() []func() {
	p := w.publishers
	chosen := []func(){p.publishGood, func() { w.traffic(4) }}
	for _, kind := range [][]func(){
		{w.partition, w.cut}, {w.reset}, {w.crash, w.crashAtWrite}, {w.crashLoop, w.blackout}, {w.restart},
		{w.fillDisk, w.fillAllDisks}, {w.setDate}, {w.replace, w.forget},
		{p.publishBad}, {p.publishTypo}, {p.publishMajor}, {p.rollBack}, {p.publishCanary, p.promote}, {p.publishRivals}, {p.disagree},
		{p.revoke}, {p.forge}, {p.configure, p.configure},
	} {
		if w.chance(2) {
			chosen = append(chosen, kind...)
		}
	}
	return chosen
}

// outage is how long a fault lasts: less than it takes to notice, or more.
func (w *simulation) outage() time.Duration {
	return w.upTo(pick(w, time.Second, 5*time.Second, 20*time.Second))
}

func (w *simulation) undoAfter(d time.Duration, undo func()) {
	w.background.Go(func() { w.during(d); undo() })
}

func (w *simulation) split() (some, others []*member) {
	shuffled := slices.Clone(w.members)
	w.random.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	size := 1 + w.random.IntN(len(shuffled)/2)
	return shuffled[:size], shuffled[size:]
}

func (w *simulation) partition() {
	some, others := w.split()
	w.sever(some, others, w.outage())
}

func (w *simulation) cut() {
	some, others := w.split()
	w.sever(some[:1], others[:1], w.outage())
}

func (w *simulation) sever(some, others []*member, d time.Duration) {
	each := func(do func(a, b string)) {
		for _, a := range some {
			for _, b := range others {
				do(a.Name(), b.Name())
			}
		}
	}
	w.story.note("cut %s | %s for %v", names(some), names(others), d)
	each(w.Net.Cut)
	w.undoAfter(d, func() { each(w.Net.Heal) })
}

func names(members []*member) string {
	var all []string
	for _, m := range members {
		all = append(all, m.Name())
	}
	slices.Sort(all)
	return strings.Join(all, " ")
}

func (w *simulation) reset() {
	m := w.anyone()
	w.story.note("reset the connections of %s, losing what is under way", m.Name())
	for _, other := range w.members {
		w.Net.Reset(m.Name(), other.Name())
	}
}

func (w *simulation) victim() (*member, time.Duration) {
	m, d := w.anyone(), w.outage()
	m.downtime.Store(int64(d))
	return m, d
}

func (w *simulation) crash() {
	m, d := w.victim()
	if w.chance(3) {
		w.story.note("cut the power of %s for %v", m.Name(), d)
		w.Net.Isolate(m.Name())
		w.undoAfter(d, func() { w.Net.Rejoin(m.Name()) })
		if !w.publishers.sync {
			w.audit.locked(func() { w.audit.nodes[m.Name()].payments.doubt() })
		}
		m.CutPower()
		return
	}
	w.story.note("kill %s for %v", m.Name(), d)
	m.Crash()
}

func (w *simulation) crashAtWrite() {
	m, d := w.victim()
	n := 1 + w.random.IntN(8)
	w.story.note("kill %s at its write number %d from now, for %v", m.Name(), n, d)
	m.CrashAtWrite(n)
}

// crashLoop is what a release that kills its process looks like under a service manager.
func (w *simulation) crashLoop() {
	m, times := w.anyone(), 2+w.random.IntN(3)
	w.story.note("kill %s %d times in a row", m.Name(), times)
	for range times {
		w.work(m, w.anyone(), "odc")
		w.work(w.anyone(), m, "odcp")
		time.Sleep(w.upTo(400 * time.Millisecond))
		m.Crash()
		time.Sleep(restartDelay + time.Millisecond)
	}
}

func (w *simulation) blackout() {
	w.story.note("kill every node")
	for _, m := range w.members {
		m.downtime.Store(int64(w.upTo(time.Second)))
		m.Crash()
	}
}

func (w *simulation) restart() {
	m, d := w.victim()
	w.story.note("stop %s cleanly for %v", m.Name(), d)
	w.commands.Go(func() { _ = m.Stop() }) // its supervisor sees the error
}

func (w *simulation) fillDisk() {
	m, d := w.anyone(), w.outage()
	w.story.note("fill the disk of %s for %v", m.Name(), d)
	w.waves.diskWasFull.Store(true)
	m.SetFull(true)
	w.undoAfter(d, func() { m.SetFull(false) })
}

func (w *simulation) fillAllDisks() {
	d := w.outage()
	w.story.note("fill every disk for %v", d)
	w.waves.diskWasFull.Store(true)
	for _, m := range w.members {
		m.SetFull(true)
		w.undoAfter(d, func() { m.SetFull(false) })
	}
}

func (w *simulation) setDate() {
	m, date := w.anyone(), pick(w, time.Unix(0, 0), w.origin.Add(year), w.origin.Add(-year))
	w.story.note("set the date of %s to %d", m.Name(), date.UTC().Year())
	m.clock.set(date)
}

func (w *simulation) heal() {
	w.story.note("heal everything")
	close(w.healed)
	for _, m := range w.members {
		// No write is ever that far off, so this calls off a planned crash.
		m.CrashAtWrite(1 << 30)
	}
	w.commands.Wait()
}
