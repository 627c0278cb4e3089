package cron

import (
	"slices"
	"time"
)

const (
	// longestDelay is how late a run may be, after a swap or a pause. It outlasts a failed update and the way back.
	longestDelay = 5 * time.Minute
	// A date that moves more than jumpLimit from the monotonic clock has been set.
	jumpLimit = 2 * time.Second
	// memory is how long a minute is remembered as done. A date that is set back further was wrong, and the job follows the new one.
	memory = 7 * 24 * time.Hour
)

// moment is one reading of both of a machine's clocks.
type moment struct {
	date   time.Time // in the job's zone
	steady time.Duration
}

// span is a stretch of time without a jump of the date, all of whose minutes are done.
type span struct {
	from, to time.Time
	steady   time.Duration // at to
}

// progress remembers which minutes of a job are done.
type progress struct {
	lastRun int64  // see LastRuns
	spans   []span // the last is the present one
}

// newProgress puts the first run after now.
func newProgress(now moment) *progress {
	date := now.date.Round(0)
	return &progress{spans: []span{{from: date.Truncate(time.Minute), to: date, steady: now.steady}}}
}

// advance marks the minutes up to now as done, and reports whether any of them had a run.
func (p *progress) advance(s Schedule, now moment) (due bool) {
	date, last := now.date.Round(0), p.spans[len(p.spans)-1]
	minute := date.Truncate(time.Minute)
	first := minute
	passed := date.Sub(last.to)
	// A step forward that leaves out no minute needs no span of its own.
	jumped := (passed-(now.steady-last.steady)).Abs() > jumpLimit && (passed < 0 || minute.Sub(last.to) > time.Minute)
	if !jumped {
		first = minute.Add(-min(minute.Sub(last.to.Truncate(time.Minute)), longestDelay))
	}
	for t := first; !t.After(minute); t = t.Add(time.Minute) {
		if !p.done(t, now) && s.runsAt(t) {
			due, p.lastRun = true, t.Unix()
		}
	}
	if jumped {
		p.spans = slices.DeleteFunc(p.spans, func(old span) bool { return now.steady-old.steady > memory })
		p.spans = append(p.spans, span{minute, date, now.steady})
	} else if date.After(last.to) {
		p.spans[len(p.spans)-1] = span{last.from, date, now.steady}
	}
	return due
}

func (p *progress) done(minute time.Time, now moment) bool {
	return minute.Unix() == p.lastRun || slices.ContainsFunc(p.spans, func(s span) bool {
		return !minute.Before(s.from) && !minute.After(s.to) && s.to.Sub(minute) < memory-(now.steady-s.steady)
	})
}

// stale reports whether the job has been left for so long that a new one would do as well.
func (p *progress) stale(now moment) bool {
	return now.steady-p.spans[len(p.spans)-1].steady > longestDelay
}
