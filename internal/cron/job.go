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

// Moment is one reading of both of a machine's clocks.
type Moment struct {
	Date   time.Time // in the job's zone
	Steady time.Duration
}

// span is a stretch of time without a jump of the date, all of whose minutes are done.
type span struct {
	from, to time.Time
	steady   time.Duration // at to
}

// Job remembers which minutes are done, so that it can pass from one version of an app to the next.
type Job struct {
	spans []span // the last is the present one
}

// NewJob returns a job whose first run is after now.
func NewJob(now Moment) *Job {
	date := now.Date.Round(0)
	return &Job{[]span{{from: date.Truncate(time.Minute), to: date, steady: now.Steady}}}
}

// Due reports whether a run has come due since the last call. Several make one.
func (j *Job) Due(s Schedule, now Moment) (due bool) {
	date, last := now.Date.Round(0), j.spans[len(j.spans)-1]
	minute := date.Truncate(time.Minute)
	first := minute
	passed := date.Sub(last.to)
	// A step forward that leaves out no minute needs no span of its own.
	jumped := (passed-(now.Steady-last.steady)).Abs() > jumpLimit && (passed < 0 || minute.Sub(last.to) > time.Minute)
	if !jumped {
		first = minute.Add(-min(minute.Sub(last.to.Truncate(time.Minute)), longestDelay))
	}
	for t := first; !due && !t.After(minute); t = t.Add(time.Minute) {
		due = !j.done(t, now) && s.runsAt(t)
	}
	if jumped {
		j.spans = slices.DeleteFunc(j.spans, func(old span) bool { return now.Steady-old.steady > memory })
		j.spans = append(j.spans, span{minute, date, now.Steady})
	} else if date.After(last.to) {
		j.spans[len(j.spans)-1] = span{last.from, date, now.Steady}
	}
	return due
}

func (j *Job) done(minute time.Time, now Moment) bool {
	return slices.ContainsFunc(j.spans, func(s span) bool {
		return !minute.Before(s.from) && !minute.After(s.to) && s.to.Sub(minute) < memory-(now.Steady-s.steady)
	})
}

// Idle reports whether the job has been left for so long that a new one would do as well.
func (j *Job) Idle(now Moment) bool { return now.Steady-j.spans[len(j.spans)-1].steady > longestDelay }
