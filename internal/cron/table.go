package cron

import (
	"fmt"
	"maps"
	"sync"
	"time"
)

// Holder is a version of an app.
type Holder interface{ Ended() bool }

// Table holds a node's jobs, so that a swap neither repeats a run nor loses one. It is safe for concurrent use.
type Table struct {
	mu       sync.Mutex
	began    time.Time
	jobs     map[string]*Job
	restored LastRuns
}

// LastRuns holds the minute of each job's last run, in seconds since 1970. With it, a job that restarts
// its machine does not run again if the date comes back a little behind.
type LastRuns map[string]int64

// Job is one holder's entry in a Table.
type Job struct {
	table    *Table
	key      string
	holder   Holder
	schedule Schedule
	progress *progress
}

// NewTable returns a table with no jobs. now is a reading of the monotonic clock, as in the methods.
func NewTable(now time.Time, restored LastRuns) *Table {
	return &Table{began: now, jobs: map[string]*Job{}, restored: restored}
}

// Add returns a job, which goes on from an earlier holder's of the same name. Several of one name are matched in their order.
func (t *Table) Add(holder Holder, name string, s Schedule, date, now time.Time) *Job {
	t.mu.Lock()
	defer t.mu.Unlock()
	at := moment{date, now.Sub(t.began)}
	maps.DeleteFunc(t.jobs, func(_ string, old *Job) bool { return old.holder.Ended() && old.progress.stale(at) })
	j := &Job{table: t, key: name, holder: holder, schedule: s}
	for nth := 2; t.jobs[j.key] != nil && t.jobs[j.key].holder == holder; nth++ {
		j.key = fmt.Sprint(name, " #", nth)
	}
	if old := t.jobs[j.key]; old != nil {
		j.progress = old.progress
	} else {
		j.progress = newProgress(at)
		j.progress.lastRun = t.restored[j.key]
	}
	t.jobs[j.key] = j
	return j
}

// LastRuns returns what a later NewTable takes.
func (t *Table) LastRuns() LastRuns {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.jobs) == 0 {
		return t.restored // the app may have yet to start
	}
	runs := LastRuns{}
	for key, j := range t.jobs {
		if j.progress.lastRun != 0 {
			runs[key] = j.progress.lastRun
		}
	}
	return runs
}

// Due reports whether a run has come due since the last call; several make one. date is in the job's zone.
func (j *Job) Due(date, now time.Time) bool {
	j.table.mu.Lock()
	defer j.table.mu.Unlock()
	return j.progress.advance(j.schedule, moment{date, now.Sub(j.table.began)})
}

// Remove forgets the job.
func (j *Job) Remove() {
	j.table.mu.Lock()
	defer j.table.mu.Unlock()
	delete(j.table.jobs, j.key)
}
