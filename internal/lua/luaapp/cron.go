package luaapp

import (
	"cmp"
	"strings"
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

// cronJob is one call of luat.cron.
type cronJob struct {
	*state
	job   *cron.Job
	zone  *time.Location // nil for the machine's
	fn    *lua.LFunction
	timer *actor.Timer // nil once it is cancelled
	busy  atomic.Bool
}

func (t tasks) cron(L *lua.LState) int {
	const fn = "luat.cron"
	t.Effect(L, fn)
	line := hostlib.Text(L, fn, 1, `five cron fields, like "30 7 * * mon-fri"`)
	j := &cronJob{state: t.state, fn: callback(L, fn, 2)}
	zoneName := luavm.OptionalOptionsAt(L, fn, 3, "zone").Text("zone")
	schedule, err := cron.Parse(line)
	hostlib.Check(L, fn, err)
	if zoneName != "" {
		j.zone, err = zone.Named(zoneName)
		hostlib.Check(L, fn, err)
	}
	name := strings.Join(append(strings.Fields(line), zoneName, t.module), " ")
	j.job = t.app.deps.Cron.Add(t.app.library, name, schedule, j.date(), t.app.deps.Clock.Now())
	j.timer = t.actor.After(0, j.look)
	if calendar, ok := t.app.deps.Clock.(clock.Calendar); ok {
		calendar.Follow(j)
	}
	return luavm.Push(L, t.handle("cancel", j.cancel))
}

func (j *cronJob) date() time.Time {
	date := j.app.date()
	return date.In(cmp.Or(j.zone, date.Location()))
}

// look is a turn that runs the job if it is due.
func (j *cronJob) look() {
	date := j.date()
	j.timer = j.actor.After(min(cronPoll, date.Truncate(time.Minute).Add(time.Minute).Sub(date)), j.look)
	if j.job.Due(date, j.app.deps.Clock.Now()) && !j.busy.Swap(true) {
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
	if j.app.serving.Load() { // what teardown cancels, the next version may still go on with
		j.job.Remove()
	}
}
