package luaapp

import (
	"math"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/storage/series"
	lua "github.com/yuin/gopher-lua"
)

// seriesName is what the handle of a series holds.
type seriesName string

type seriesLimits struct {
	keep time.Duration // 0 means for ever
	size int
}

// seriesOptions are the limits that a version has given, by name. A handle that
// is opened without any obeys them, or a line at the repl could cut a series short.
type seriesOptions struct{ byName sync.Map }

// histories binds luat.series. Values are stored as in shared data.
type histories struct{ sharedData }

func (h histories) open(L *lua.LState) int {
	const fn = "luat.series"
	name := seriesName(storedName(L, fn))
	if L.Get(2) != lua.LNil {
		o := luavm.OptionalOptionsAt(L, fn, 2, "keep", "size")
		h.app.series.byName.Store(name, seriesLimits{o.Seconds("keep", 0), o.Int("size", 1, series.MaxSize, series.DefaultSize)})
	}
	return luavm.Push(L, h.userdata(name, h.class("series", func() fields {
		bound := hostlib.Functions{}
		for method, call := range map[string]func(*lua.LState, string, series.Series) int{
			"add": h.add, "range": h.between, "last": h.last, "count": h.count,
		} {
			fn := "series:" + method
			bound[method] = func(L *lua.LState) int {
				h.Effect(L, fn)
				return call(L, fn, h.view(hostlib.Receiver[seriesName](L, "series", method)))
			}
		}
		return fields{"__index": h.functions(bound)}
	})))
}

func (h histories) view(name seriesName) series.Series {
	s := series.Series{Set: h.app.deps.Series, Name: string(name), Size: series.DefaultSize, Earliest: math.Inf(-1)}
	if given, ok := h.app.series.byName.Load(name); ok {
		limits := given.(seriesLimits)
		s.Size = int64(limits.size)
		if limits.keep > 0 {
			s.Earliest = h.seconds() - limits.keep.Seconds()
		}
	}
	return s
}

func timeAt(L *lua.LState, fn string, n int, fallback float64) float64 {
	if L.Get(n) == lua.LNil {
		return fallback
	}
	const wanted = "a time in seconds, as luat.now() gives"
	t := float64(luavm.Argument[lua.LNumber](L, fn, n, wanted))
	if math.IsNaN(t) {
		luavm.ArgError(L, fn, n, wanted)
	}
	return t
}

func (h histories) add(L *lua.LState, fn string, s series.Series) int {
	if L.Get(2) == lua.LNil {
		luavm.ArgError(L, fn, 2, "a value")
	}
	hostlib.Check(L, fn, s.Add(timeAt(L, fn, 3, h.seconds()), h.storedValue(L, fn, 2)))
	h.writes++
	return 0
}

func (h histories) between(L *lua.LState, fn string, s series.Series) int {
	cursor := s.Cursor(timeAt(L, fn, 2, math.Inf(-1)), timeAt(L, fn, 3, math.Inf(1)))
	return luavm.Push(L, h.function(func(L *lua.LState) int {
		e, ok, err := cursor.Next()
		hostlib.Check(L, fn, err)
		if !ok {
			return luavm.Push(L, lua.LNil)
		}
		return luavm.Push(L, lua.LNumber(e.Time), h.value(string(e.Value)))
	}))
}

func (h histories) last(L *lua.LState, fn string, s series.Series) int {
	entries, err := s.Last(countAt(L, fn, 1))
	hostlib.Check(L, fn, err)
	items := make([]lua.LValue, len(entries))
	for i, e := range entries {
		items[i] = h.record(fields{"time": lua.LNumber(e.Time), "value": h.value(string(e.Value))})
	}
	return luavm.Push(L, h.arrays.On(h.list(items)))
}

func (h histories) count(L *lua.LState, fn string, s series.Series) int {
	count, err := s.Count()
	hostlib.Check(L, fn, err)
	return luavm.Push(L, lua.LNumber(count))
}
