package hostlib

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	maxLogText   = 16 << 10
	maxLogFields = 100
	maxLogJSON   = 1 << 20
)

func (b *binding) logAt(fn string, level slog.Level) lua.LGFunction {
	return func(L *lua.LState) int {
		if L.GetTop() == 0 {
			luavm.ArgError(L, fn, 1, "the text to log")
		}
		var fields *lua.LTable
		if L.Get(2) != lua.LNil {
			fields = luavm.Argument[*lua.LTable](L, fn, 2, "a table of fields")
		}
		if logger := b.host.config.Logger; logger.Enabled(context.Background(), level) {
			logger.LogAttrs(context.Background(), level, b.logText(L, L.Get(1)), b.logFields(L, fields)...)
		}
		return 0
	}
}

func (b *binding) logFields(L *lua.LState, fields *lua.LTable) []slog.Attr {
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
		attrs = append(attrs, slog.Attr{Key: fieldName(b.logText(L, entry[0])), Value: b.logValue(L, entry[1])})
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

func (b *binding) logValue(L *lua.LState, v lua.LValue) slog.Value {
	switch v := v.(type) {
	case lua.LBool:
		return slog.BoolValue(bool(v))
	case lua.LNumber:
		if f := float64(v); math.Abs(f) < 1<<53 && f == math.Trunc(f) {
			return slog.Int64Value(int64(f))
		} else if !math.IsNaN(f) && !math.IsInf(f, 0) {
			return slog.Float64Value(f)
		}
	}
	return slog.StringValue(b.logText(L, v))
}

func (b *binding) logText(L *lua.LState, v lua.LValue) string {
	if v.Type() == lua.LTTable && L.GetMetaField(v, "__tostring") == lua.LNil {
		if text, err := b.toJSON("value", v, maxLogJSON); err == nil {
			return clip(text)
		}
	}
	return clip(luavm.ToString(L, v))
}

func clip(text string) string {
	if len(text) <= maxLogText {
		return text
	}
	return strings.ToValidUTF8(text[:maxLogText], "") + "..."
}
