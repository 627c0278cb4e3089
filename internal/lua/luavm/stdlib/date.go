package stdlib

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

func (lib *Library) osTime(L *lua.LState) int {
	now := lib.host.Now()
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

func (lib *Library) osDate(L *lua.LState) int {
	layout, utc := strings.CutPrefix(optString(L, 1, "%c"), "!")
	t := lib.host.Now()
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
		strftime(&out, t, layout)
		return push(L, out.result())
	}
	tb := L.CreateTable(0, 9)
	values := [...]int{t.Year(), int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second(), int(t.Weekday()) + 1, t.YearDay()}
	for i, name := range [...]string{"year", "month", "day", "hour", "min", "sec", "wday", "yday"} {
		tb.RawSetString(name, lib.integer(values[i]))
	}
	tb.RawSetString("isdst", lua.LBool(t.IsDST()))
	return push(L, tb)
}

// strftime follows glibc in the C locale.
func strftime(out *builder, t time.Time, layout string) {
	for {
		out.m.Poll()
		plain, rest, found := strings.Cut(layout, "%")
		if out.add(plain); rest == "" {
			if found {
				out.add("%")
			}
			return
		}
		if shorthand := dateShorthand(rest[0]); shorthand != "" {
			strftime(out, t, shorthand)
		} else {
			out.add(dateField(t, rest[0]))
		}
		layout = rest[1:]
	}
}

func dateShorthand(verb byte) string {
	switch verb {
	case 'c':
		return "%a %b %e %H:%M:%S %Y"
	case 'D', 'x':
		return "%m/%d/%y"
	case 'F':
		return "%Y-%m-%d"
	case 'r':
		return "%I:%M:%S %p"
	case 'R':
		return "%H:%M"
	case 'T', 'X':
		return "%H:%M:%S"
	case 'n':
		return "\n"
	case 't':
		return "\t"
	}
	return ""
}

func dateField(t time.Time, verb byte) string {
	layouts := [...]string{"Mon", "Monday", "Jan", "Jan", "January", "02", "_2", "15", "03", "002", "01", "04", "PM", "pm", "05", "06", "-0700", "MST"}
	if i := strings.IndexByte("aAbhBdeHIjmMpPSyzZ", verb); i >= 0 {
		return t.Format(layouts[i])
	}
	isoYear, isoWeek := t.ISOWeek()
	sinceSunday := int(t.Weekday())
	sinceMonday := (sinceSunday + 6) % 7
	switch verb {
	case 'C':
		return fmt.Sprintf("%02d", t.Year()/100)
	case 'g':
		return fmt.Sprintf("%02d", isoYear%100)
	case 'G':
		return strconv.Itoa(isoYear)
	case 'k':
		return fmt.Sprintf("%2d", t.Hour())
	case 'l':
		return fmt.Sprintf("%2d", (t.Hour()+11)%12+1)
	case 's':
		return strconv.FormatInt(t.Unix(), 10)
	case 'u':
		return strconv.Itoa(sinceMonday + 1)
	case 'U':
		return fmt.Sprintf("%02d", (t.YearDay()+6-sinceSunday)/7)
	case 'V':
		return fmt.Sprintf("%02d", isoWeek)
	case 'w':
		return strconv.Itoa(sinceSunday)
	case 'W':
		return fmt.Sprintf("%02d", (t.YearDay()+6-sinceMonday)/7)
	case 'Y':
		return strconv.Itoa(t.Year())
	case '%':
		return "%"
	}
	return string([]byte{'%', verb})
}
