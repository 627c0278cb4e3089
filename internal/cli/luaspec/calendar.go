package luaspec

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/zone"
	lua "github.com/yuin/gopher-lua"
)

// calendar is the clock of a test's machines, whose date the spec can set.
type calendar struct {
	clock.System
	offset atomic.Int64
	zone   atomic.Pointer[time.Location] // nil for this machine's

	mu        sync.Mutex
	followers []clock.Follower
}

// Date implements clock.Calendar.
func (c *calendar) Date() time.Time {
	in := c.zone.Load()
	if in == nil {
		in = zone.Local()
	}
	return c.Now().Add(time.Duration(c.offset.Load())).In(in)
}

// Follow implements clock.Calendar.
func (c *calendar) Follow(f clock.Follower) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.followers = append(c.followers, f)
}

func (c *calendar) following() []clock.Follower {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.followers
}

func (c *calendar) set(date time.Time) {
	c.offset.Store(int64(date.Sub(c.Now())))
	for _, f := range c.following() {
		f.DateSet()
	}
}

// skip moves the date on a minute at a time, so that cron misses nothing, and gives each minute only a moment.
func (t *testRun) skip(L *lua.LState) int {
	c := &t.calendar
	end := c.Date().Add(luavm.SecondsAt(L, "spec.skip", 1))
	t.wait(L, "spec.skip", func() error {
		for left := end.Sub(c.Date()); left > 0 && t.ctx.Err() == nil; left = end.Sub(c.Date()) {
			if slices.ContainsFunc(c.following(), clock.Follower.Busy) {
				t.pause(min(left, time.Second))
				continue
			}
			date := c.Date()
			c.set(date.Add(min(left, date.Truncate(time.Minute).Add(time.Minute).Sub(date))))
			t.pause(moment)
		}
		return nil
	})
	return 0
}

func (c *calendar) setDate(L *lua.LState) int {
	const fn, wanted = "spec.date", `a date from 1900 to 2199, like "2026-03-27 08:00"`
	text, in := hostlib.Text(L, fn, 1, wanted), c.Date().Location()
	if L.Get(2) != lua.LNil {
		var err error
		in, err = zone.Named(hostlib.Text(L, fn, 2, `a zone, like "Europe/Berlin"`))
		hostlib.Check(L, fn, err)
	}
	date, err := time.ParseInLocation(time.DateTime[:min(len(text), len(time.DateTime))], text, in)
	if err != nil || len(text) < len(time.DateOnly) || date.Year() < 1900 || date.Year() > 2199 {
		luavm.ArgError(L, fn, 1, wanted)
	}
	c.zone.Store(in)
	c.set(date)
	return 0
}
