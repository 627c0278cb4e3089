package luaapp

import (
	"cmp"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/coord"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

var aCue = Handler{what: "a timer of luat.fleet.at", background: true}

// fleet binds luat.fleet for one actor.
type fleet struct {
	*state
	clock     *coord.Clock // nil until it is used
	cues      []*cue       // the next one last
	cuesMade  uint64
	timer     *actor.Timer // for the next cue
	hasCues   atomic.Bool
	elections []*election
}

// fleetUse is what all actors of a version hold of luat.fleet.
type fleetUse struct {
	clocks    sync.Map // its keys are *coord.Clock
	elections sync.Map // its keys are names
	standing  atomic.Int32
}

func (u *fleetUse) releaseClocks() {
	for clock := range u.clocks.Range {
		clock.(*coord.Clock).Release()
	}
	u.clocks.Clear()
}

// cue is one call of luat.fleet.at.
type cue struct {
	time   float64
	serial uint64
	fn     *lua.LFunction
}

func latestFirst(a, b *cue) int {
	return cmp.Or(cmp.Compare(b.time, a.time), cmp.Compare(b.serial, a.serial))
}

func (f *fleet) open() lua.LValue {
	return f.functions(hostlib.Functions{"clock": f.readClock, "at": f.at, "elect": f.elect, "nodes": f.nodes})
}

// leave is the last act of a child actor.
func (f *fleet) leave() {
	if f.clock != nil {
		f.app.fleetUse.clocks.Delete(f.clock)
		f.clock.Release()
	}
}

// now keeps the run token while a node gets the time, so that reading the clock never lets another handler in.
func (f *fleet) now() float64 {
	if f.clock == nil {
		f.clock = f.app.deps.Coord.HoldClock(func() {
			if f.hasCues.Load() {
				f.actor.After(0, f.awaitCue)
			}
		})
		f.app.fleetUse.clocks.Store(f.clock, nil)
	}
	return f.clock.Now().Seconds()
}

func (f *fleet) readClock(L *lua.LState) int {
	f.Effect(L, "luat.fleet.clock")
	return luavm.Push(L, lua.LNumber(f.now()))
}

func (f *fleet) at(L *lua.LState) int {
	const fn, wanted = "luat.fleet.at", "a time of luat.fleet.clock()"
	f.Effect(L, fn)
	f.cuesMade++
	c := &cue{float64(luavm.Argument[lua.LNumber](L, fn, 1, wanted)), f.cuesMade, callback(L, fn, 2)}
	if math.IsNaN(c.time) {
		luavm.ArgError(L, fn, 1, wanted)
	}
	place, _ := slices.BinarySearchFunc(f.cues, c, latestFirst)
	f.cues = slices.Insert(f.cues, place, c)
	f.awaitCue()
	return luavm.Push(L, f.handle("cancel", func() {
		if place, found := slices.BinarySearchFunc(f.cues, c, latestFirst); found {
			f.cues = slices.Delete(f.cues, place, place+1)
			f.awaitCue()
		}
	}))
}

// awaitCue sets the timer for the next cue. The fleet's clock may run a little faster than the machine's, so a long wait stops short.
func (f *fleet) awaitCue() {
	if f.timer != nil {
		f.timer.Cancel()
	}
	f.hasCues.Store(len(f.cues) > 0)
	if len(f.cues) == 0 {
		return
	}
	wait, _ := luavm.Duration(lua.LNumber(f.cues[len(f.cues)-1].time - f.now()))
	if wait > 2*time.Millisecond {
		wait -= wait / 8
	}
	f.timer = f.actor.After(wait, f.runCue)
}

// runCue is a turn that runs the next cue if its time has come.
func (f *fleet) runCue() {
	last := len(f.cues) - 1
	c, lateness := f.cues[last], f.now()-f.cues[last].time
	if lateness < 0 {
		f.awaitCue()
		return
	}
	f.cues = slices.Delete(f.cues, last, last+1)
	f.awaitCue()
	_, _ = f.call(aCue, c.fn, lua.LNumber(lateness))
}

func (f *fleet) nodes(L *lua.LState) int {
	f.Effect(L, "luat.fleet.nodes")
	var nodes []lua.LValue
	for _, m := range f.app.deps.Coord.Members() {
		if m.ID == f.app.deps.Env.ID {
			m.Version = f.app.Version.String() // also in init
		}
		node := fields{"id": lua.LString(m.ID), "name": lua.LString(m.Name), "tags": luavm.TextRecord(L, m.Tags), "connected": lua.LBool(m.Online)}
		if m.Version != "" {
			node["version"] = lua.LString(m.Version)
		}
		nodes = append(nodes, f.record(node))
	}
	return luavm.Push(L, f.list(nodes))
}
