package luaapp

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// fingerprint identifies what fn does: its code, and the values and functions that it refers to.
// Layout, comments and the names of locals do not count.
func fingerprint(fn *lua.LFunction) string {
	f := fingerprinter{sha256.New(), map[visit]int{}}
	if fn != nil {
		f.value(fn, nil)
	}
	return hex.EncodeToString(f.hash.Sum(nil)[:12])
}

type fingerprinter struct {
	hash hash.Hash
	seen map[visit]int
}

// visit is a function, or a table as one function sees it.
type visit struct {
	value lua.LValue
	user  *lua.FunctionProto
}

func (f fingerprinter) write(parts ...any) { _, _ = fmt.Fprintln(f.hash, parts...) }

func (f fingerprinter) first(v visit) bool {
	number, seen := f.seen[v]
	if seen {
		f.write("seen", number)
	} else {
		f.seen[v] = len(f.seen)
	}
	return !seen
}

func (f fingerprinter) value(value lua.LValue, user *lua.FunctionProto) {
	switch v := value.(type) {
	case *lua.LFunction:
		if v.Proto == nil || !f.first(visit{value: v}) {
			f.write("function")
			return
		}
		f.code(v.Proto)
		for _, upvalue := range luavm.Upvalues(v) {
			f.value(upvalue, v.Proto)
		}
		if v.Env != nil {
			f.value(v.Env, v.Proto)
		}
	case *lua.LTable:
		if f.first(visit{v, user}) {
			f.table(v, user)
		}
	default:
		f.write(scalar(v))
	}
}

func scalar(v lua.LValue) string {
	switch v.(type) {
	case lua.LString, lua.LNumber, lua.LBool:
		return fmt.Sprintf("%v %q", v.Type(), v.String())
	}
	return v.Type().String()
}

func (f fingerprinter) code(proto *lua.FunctionProto) {
	code, constants := luavm.Bytecode(proto)
	f.write("code", proto.NumParameters, code)
	for _, constant := range constants {
		f.write(scalar(constant))
	}
	for _, inner := range proto.FunctionPrototypes {
		f.code(inner)
	}
}

// table takes data whole. Of a table with functions, such as a module, the app table or the globals,
// it takes only the fields that user names, so that an edit elsewhere in it does not count.
func (f fingerprinter) table(t *lua.LTable, user *lua.FunctionProto) {
	all, named, isData := map[string]lua.LValue{}, map[string]lua.LValue{}, true
	luavm.Each(t, func(key, value lua.LValue) bool {
		if keyText := scalar(key); keyText != key.Type().String() {
			all[keyText] = value
			if key.Type() != lua.LTString || mentions(user, key) {
				named[keyText] = value
			}
		}
		isData = isData && value.Type() != lua.LTFunction
		return true
	})
	if isData {
		named = all
	}
	f.write("table", len(named))
	for _, key := range slices.Sorted(maps.Keys(named)) {
		f.write(key)
		f.value(named[key], user)
	}
}

func mentions(proto *lua.FunctionProto, constant lua.LValue) bool {
	_, constants := luavm.Bytecode(proto)
	return slices.Contains(constants, constant) ||
		slices.ContainsFunc(proto.FunctionPrototypes, func(inner *lua.FunctionProto) bool { return mentions(inner, constant) })
}
