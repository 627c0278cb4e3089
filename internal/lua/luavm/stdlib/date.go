package stdlib

import (
	"math"
	"strings"
	"time"

	"github.com/ncruces/go-strftime"
	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

func (lib *osLib) time(L *lua.LState) int {
	now := lib.host.Date()
	if L.Get(1) == lua.LNil {
		return push(L, lua.LNumber(now.Unix()))
	}
	tb := checkTable(L, 1)
	const required = -1
	field := func(name string, fallback int) int {
		if n, ok := engine.ToNumber(engine.Index(L, tb, lua.LString(name))); ok {
			return saturate(float64(n))
		}
		if fallback == required {
			fail(L, "field '%s' missing in date table", name)
		}
		return fallback
	}
	sec, minute, hour := field("sec", 0), field("min", 0), field("hour", 12)
	day, month, year := field("day", required), field("month", required), field("year", required)
	t := time.Date(year, time.Month(month), day, hour, minute, sec, 0, now.Location())
	if dst := engine.Index(L, tb, lua.LString("isdst")); dst != lua.LNil && lua.LVAsBool(dst) != t.IsDST() {
		if t.IsDST() {
			t = t.Add(time.Hour)
		} else {
			t = t.Add(-time.Hour)
		}
	}
	return push(L, lua.LNumber(t.Unix()))
}

func (lib *osLib) date(L *lua.LState) int {
	layout, utc := strings.CutPrefix(optString(L, 1, "%c"), "!")
	t := lib.host.Date()
	if L.Get(2) != lua.LNil {
		seconds := checkNumber(L, 2)
		if !(math.Abs(seconds) < 6e16) { // the year would not fit in 32 bits
			return push(L, lua.LNil)
		}
		t = time.Unix(int64(seconds), 0).In(t.Location())
	}
	if utc {
		t = t.In(time.FixedZone("GMT", 0))
	}
	if layout != "*t" {
		out := builder{L: L, m: lib.m}
		writeDate(&out, t, layout)
		return push(L, out.result())
	}
	tb := engine.NewTable(0, 9)
	values := [...]int{t.Year(), int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second(), int(t.Weekday()) + 1, t.YearDay()}
	for i, name := range [...]string{"year", "month", "day", "hour", "min", "sec", "wday", "yday"} {
		setField(tb, name, integer(lib.m, values[i]))
	}
	setField(tb, "isdst", lua.LBool(t.IsDST()))
	return push(L, tb)
}

// writeDate follows glibc in the C locale. As in PUC Lua, a directive is two
// bytes, and one that C does not know stays as it is.
func writeDate(out *builder, t time.Time, layout string) {
	const verbs = "aAbBcCdDeFgGhHIjklmMnpPrRsStTuUVwWxXyYzZ%"
	for {
		out.m.Poll()
		at := strings.IndexByte(layout, '%')
		if at < 0 || at == len(layout)-1 {
			out.add(layout)
			return
		}
		text := layout[at : at+2]
		if strings.Contains(verbs, text[1:]) {
			text = strftime.Format(text, t)
		}
		out.add(layout[:at] + text)
		layout = layout[at+2:]
	}
}
