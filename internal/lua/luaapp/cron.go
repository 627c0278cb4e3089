package luaapp

import (
	"cmp"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/cron"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/zone"
	lua "github.com/yuin/gopher-lua"
)

// cronPoll bounds how long it takes to notice that the date has been set.
const cronPoll = 15 * time.Second

var aCronJob = Handler{what: "a cron job", background: true}

// cronKey names a job across versions. nth counts the jobs that are alike in the rest.
type cronKey struct {
	module, line, zone string
	nth                int
}

// cronTable holds a node's jobs, so that a swap neither repeats a run nor loses one.
type cronTable struct {
	began time.Time
	mu    sync.Mutex
	jobs  map[cronKey]cronEntry
}

type cronEntry struct {
	holder   *hostlib.Version
	progress *cron.Job
}

// cronJob is one call of luat.cron.
type cronJob struct {
	*state
	table    *cronTable
	key      cronKey
	progress *cron.Job // the table's lock guards it
	schedule cron.Schedule
	zone     *time.Location // nil for the machine's
	fn       *lua.LFunction
	timer    *actor.Timer // nil once it is cancelled
	busy     atomic.Bool
}

func (t tasks) cron(L *lua.LState) int {
	const fn = "luat.cron"
	t.Effect(L, fn)
	line := hostlib.Text(L, fn, 1, `five cron fields, like "30 7 * * mon-fri"`)
	j := &cronJob{state: t.state, fn: callback(L, fn, 2)}
	j.key = cronKey{module: t.module, line: strings.Join(strings.Fields(line), " "), zone: luavm.OptionalOptionsAt(L, fn, 3, "zone").Text("zone")}
	var err error
	j.schedule, err = cron.Parse(line)
	hostlib.Check(L, fn, err)
	if j.key.zone != "" {
		j.zone, err = zone.Named(j.key.zone)
		hostlib.Check(L, fn, err)
	}
	j.table = hostlib.Local(t.app.library, func() *cronTable {
		return &cronTable{began: t.app.deps.Clock.Now(), jobs: map[cronKey]cronEntry{}}
	})
	j.table.add(j)
	j.timer = t.actor.After(0, j.look)
	if calendar, ok := t.app.deps.Clock.(clock.Calendar); ok {
		calendar.Follow(j)
	}
	return luavm.Push(L, t.handle("cancel", j.cancel))
}

// add lets j go on from a job of an earlier version, if there was one like it.
func (t *cronTable) add(j *cronJob) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := j.moment()
	maps.DeleteFunc(t.jobs, func(_ cronKey, old cronEntry) bool { return old.holder.Ended() && old.progress.Idle(now) })
	for t.jobs[j.key].holder == j.app.library {
		j.key.nth++
	}
	j.progress = cmp.Or(t.jobs[j.key].progress, cron.NewJob(now))
	t.jobs[j.key] = cronEntry{j.app.library, j.progress}
}

func (j *cronJob) moment() cron.Moment {
	date := j.app.date()
	if j.zone != nil {
		date = date.In(j.zone)
	}
	return cron.Moment{Date: date, Steady: j.app.deps.Clock.Now().Sub(j.table.began)}
}

// look is a turn that runs the job if it is due.
func (j *cronJob) look() {
	now := j.moment()
	j.table.mu.Lock()
	due := j.progress.Due(j.schedule, now)
	j.table.mu.Unlock()
	j.timer = j.actor.After(min(cronPoll, now.Date.Truncate(time.Minute).Add(time.Minute).Sub(now.Date)), j.look)
	if due && !j.busy.Swap(true) {
		defer j.busy.Store(false)
		_, _ = j.call(aCronJob, j.fn)
	}
}

// DateSet implements clock.Follower.
func (j *cronJob) DateSet() {
	j.actor.After(0, func() {
		if j.timer != nil {
			j.timer.Cancel()
			j.look()
		}
	})
}

// Busy implements clock.Follower.
func (j *cronJob) Busy() bool { return j.busy.Load() }

func (j *cronJob) cancel() {
	if j.timer == nil {
		return
	}
	j.timer.Cancel()
	j.timer = nil
	j.table.mu.Lock()
	defer j.table.mu.Unlock()
	delete(j.table.jobs, j.key)
}
