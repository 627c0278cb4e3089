package stdlib

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/codegen"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/lua/luavm/syntax"
)

// loader turns text, files and dumps into functions.
type loader struct {
	m       *engine.Machine
	handles *handles

	dumps   map[string]*lua.FunctionProto
	dumpKey uint64
}

// chunkName turns the name given to load into the one that messages show.
func chunkName(name string) string {
	const longest = 63
	if strings.HasPrefix(name, "=") || strings.HasPrefix(name, "@") {
		return name[1:]
	}
	end := strings.IndexAny(name, "\r\n")
	if end < 0 {
		end = len(name)
	}
	end = min(end, longest)
	if end < len(name) {
		name = name[:end] + "..."
	}
	return `[string "` + name + `"]`
}

// loadOptions are the two last arguments of load, loadstring and loadfile.
type loadOptions struct {
	mode string // "t" allows text, and "b" a dump
	env  *lua.LTable
}

func loadOptionsAt(L *lua.LState, n int) loadOptions {
	o := loadOptions{mode: optString(L, n, "bt")}
	if L.Get(n+1) != lua.LNil {
		o.env = checkTable(L, n+1)
	}
	return o
}

// loaded returns the results of loading code of a mode.
func (o loadOptions) loaded(L *lua.LState, mode string, proto *lua.FunctionProto, err error) int {
	switch {
	case !strings.Contains(o.mode, mode):
		return push(L, lua.LNil, lua.LString("attempt to load chunk with wrong mode"))
	case err != nil:
		return push(L, lua.LNil, lua.LString(err.Error()))
	}
	fn := L.NewFunctionFromProto(proto)
	for i := range fn.Upvalues { // of a dump
		fn.Upvalues[i] = &lua.Upvalue{}
		fn.Upvalues[i].SetValue(lua.LNil)
	}
	if o.env != nil {
		fn.Env = o.env
	}
	return push(L, fn)
}

func (o loadOptions) compile(L *lua.LState, name string, text []byte) int {
	proto, _, err := codegen.Compile(name, text, syntax.Extended)
	return o.loaded(L, "t", proto, err)
}

func (lib *loader) loadString(L *lua.LState) int {
	source := checkString(L, 1)
	return lib.loadText(L, optString(L, 2, source), source, loadOptionsAt(L, 3))
}

// dumpHeader is what libraries read to learn that numbers are 8-byte floats.
const dumpHeader = "\x1bLuaQ\x00\x01\x04\x08\x04\x08\x00"

// dump returns a key to a function's code, which only this VM can load.
func (lib *loader) dump(L *lua.LState) int {
	fn := checkFunction(L, 1)
	if fn.IsG {
		fail(L, "unable to dump given function")
	}
	if lib.dumps == nil {
		lib.dumps, lib.dumpKey = map[string]*lua.FunctionProto{}, rand.Uint64()
	}
	key := fmt.Sprintf("%s%x:%p", dumpHeader, lib.dumpKey, fn.Proto)
	lib.dumps[key] = fn.Proto
	return push(L, lua.LString(key))
}

func (lib *loader) loadText(L *lua.LState, name, source string, o loadOptions) int {
	if !strings.HasPrefix(source, dumpHeader[:2]) {
		return o.compile(L, chunkName(name), []byte(source))
	}
	proto := lib.dumps[source]
	if proto == nil {
		return push(L, lua.LNil, lua.LString("cannot load bytecode, or a string.dump from another run; load the source"))
	}
	return o.loaded(L, "b", proto, nil)
}

func (lib *loader) load(L *lua.LState) int {
	if lua.LVCanConvToString(L.Get(1)) {
		return lib.loadString(L)
	}
	reader, name, o := checkFunction(L, 1), optString(L, 2, "=(load)"), loadOptionsAt(L, 3)
	var source []byte
	for {
		L.SetTop(0)
		L.Push(reader)
		if failure := engine.Protect(L, 0, nil); failure != nil {
			return push(L, lua.LNil, failure)
		}
		piece, ok := engine.Text(L.Get(1))
		if !ok && L.Get(1) != lua.LNil {
			return push(L, lua.LNil, lua.LString("reader function must return a string"))
		}
		if piece == "" {
			return lib.loadText(L, name, string(source), o)
		}
		lib.m.CheckSize(L, int64(len(source))+int64(len(piece)))
		source = append(source, piece...)
	}
}

func (lib *loader) loadFile(L *lua.LState) int {
	path, o, limit := checkString(L, 1), loadOptionsAt(L, 2), int64(lib.m.MaxString)
	var source []byte
	h, err := lib.handles.open(L, path, os.O_RDONLY)
	if err == nil {
		defer h.Close()
		lib.m.Block(func() { source, err = io.ReadAll(io.LimitReader(h, limit+1)) }, func() { go h.Close() })
	}
	if err != nil {
		return push(L, lua.LNil, lua.LString("cannot open "+path+": "+systemMessage(err)))
	}
	lib.m.CheckSize(L, int64(len(source)))
	text, err := syntax.Decode(path, source)
	if err != nil {
		return push(L, lua.LNil, lua.LString(err.Error()))
	}
	return o.compile(L, path, text)
}

func (lib *loader) doFile(L *lua.LState) int {
	L.SetTop(1)
	if lib.loadFile(L) == 2 {
		engine.Throw(L.Get(-1))
	}
	L.Call(0, lua.MultRet)
	return L.GetTop() - 1
}
