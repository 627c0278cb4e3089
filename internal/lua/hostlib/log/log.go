// Package log is luat.log, which writes to the node's log.
package log

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	lua "github.com/yuin/gopher-lua"
)

const (
	maxLogText   = 16 << 10
	maxLogFields = 100
	maxLogJSON   = 1 << 20
)

// Open returns luat.log.
func Open(b *hostlib.Binding) lua.LValue {
	module := hostlib.Functions{}
	for name, level := range map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError} {
		module[name] = logAt(b, "luat.log."+name, level)
	}
	return module.Table(b.L)
}

func logAt(b *hostlib.Binding, fn string, level slog.Level) lua.LGFunction {
	return func(L *lua.LState) int {
		if L.GetTop() == 0 {
			luavm.ArgError(L, fn, 1, "the text to log")
		}
		fields := hostlib.Optional[*lua.LTable](L, fn, 2, "a table of fields")
		if b.Logger.Enabled(context.Background(), level) {
			b.Logger.LogAttrs(context.Background(), level, logText(b, L, L.Get(1)), logFields(b, L, fields)...)
		}
		return 0
	}
}

func logFields(b *hostlib.Binding, L *lua.LState, fields *lua.LTable) []slog.Attr {
	attrs := []slog.Attr{slog.String("source", "app")}
	if fields == nil {
		return attrs
	}
	// A __tostring may change the table, so none runs during the walk.
	var entries [][2]lua.LValue
	luavm.Each(fields, func(key, value lua.LValue) bool {
		entries = append(entries, [2]lua.LValue{key, value})
		return len(entries) < maxLogFields
	})
	for _, entry := range entries {
		attrs = append(attrs, slog.Attr{Key: fieldName(logText(b, L, entry[0])), Value: logValue(b, L, entry[1])})
	}
	slices.SortFunc(attrs[1:], func(a, b slog.Attr) int { return cmp.Compare(a.Key, b.Key) })
	return attrs
}

// fieldName keeps an app's field apart from the keys of the record itself.
// Case is ignored because encoding/json ignores it when a record is read back.
func fieldName(name string) string {
	for _, own := range [...]string{"", slog.TimeKey, slog.LevelKey, slog.MessageKey, "source", "node", "app", "repeats"} {
		if strings.EqualFold(name, own) {
			return "field." + name
		}
	}
	return name
}

func logValue(b *hostlib.Binding, L *lua.LState, v lua.LValue) slog.Value {
	switch v := v.(type) {
	case lua.LBool:
		return slog.BoolValue(bool(v))
	case lua.LNumber:
		f := float64(v)
		if math.Abs(f) < 1<<53 && f == math.Trunc(f) {
			return slog.Int64Value(int64(f))
		} else if !math.IsNaN(f) && !math.IsInf(f, 0) {
			return slog.Float64Value(f)
		}
	}
	return slog.StringValue(logText(b, L, v))
}

func logText(b *hostlib.Binding, L *lua.LState, v lua.LValue) string {
	text := wholeText(L, v)
	if len(text) > maxLogText && b.Hide != nil { // the log would not find a secret that is cut
		text = b.Hide(text)
	}
	return logbook.Truncate(text, maxLogText)
}

func wholeText(L *lua.LState, v lua.LValue) string {
	if v.Type() == lua.LTTable && luavm.Metamethod(L, v, "__tostring") == lua.LNil {
		if text, err := json.Encode("value", v, "", maxLogJSON); err == nil {
			return text
		}
	}
	return luavm.ToString(L, v)
}
