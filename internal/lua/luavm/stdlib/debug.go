package stdlib

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

func openDebug(m *engine.Machine) {
	module(m, "debug", functions{
		{"getfenv", func(L *lua.LState) int { return push(L, L.GetFEnv(checkAny(L, 1))) }},
		{"setfenv", func(L *lua.LState) int { L.SetFEnv(L.Get(1), checkTable(L, 2)); return push(L, L.Get(1)) }},
		{"gethook", func(L *lua.LState) int { return push(L, lua.LNil, lua.LString(""), lua.LNumber(0)) }},
		{"getregistry", func(L *lua.LState) int { return push(L, L.G.Registry) }},
		{"getinfo", getInfo}, {"getlocal", getLocal}, {"getmetatable", getRawMetatable},
		{"getupvalue", getUpvalue}, {"sethook", setHook}, {"setlocal", setLocal},
		{"setmetatable", setRawMetatable}, {"setupvalue", setUpvalue}, {"traceback", traceback},
	})
}

// subject returns the thread that a debug function is about, and the index of its next argument.
func subject(L *lua.LState) (thread *lua.LState, n int) {
	if co, ok := L.Get(1).(*lua.LState); ok {
		return co, 2
	}
	return L, 1
}

func traceback(L *lua.LState) int {
	thread, n := subject(L)
	message, isText := engine.Text(L.Get(n))
	if isText {
		message += "\n"
	} else if L.GetTop() >= n {
		return push(L, L.Get(n))
	}
	level := 0
	if thread == L {
		level = 1
	}
	return push(L, lua.LString(message+engine.Traceback(thread, optInt(L, n+1, level))))
}

func getInfo(L *lua.LState) int {
	thread, n := subject(L)
	var frame engine.Frame
	fn, ok := L.Get(n).(*lua.LFunction)
	if !ok {
		if _, ok := engine.ToNumber(L.Get(n)); !ok {
			argError(L, n, "function or level expected")
		}
		frame, ok = engine.Level(thread, checkInt(L, n))
		if !ok {
			return push(L, lua.LNil)
		}
		fn = frame.Function()
	}
	info := engine.NewTable(0, 8)
	for _, option := range optString(L, n+1, "flnSu") {
		switch {
		case option == 'S':
			describeSource(info, fn)
		case option == 'l':
			setField(info, "currentline", lua.LNumber(frame.Line()))
		case option == 'n':
			kind, name := frame.Name()
			setField(info, "namewhat", lua.LString(kind))
			if name != "" {
				setField(info, "name", lua.LString(name))
			}
		case option == 'u' && fn != nil:
			setField(info, "nups", lua.LNumber(engine.Upvalues(fn)))
		case option == 'f' && fn != nil:
			setField(info, "func", fn)
		case !strings.ContainsRune("ufL", option):
			argError(L, n+1, "invalid option")
		}
	}
	return push(L, info)
}

func describeSource(info *lua.LTable, fn *lua.LFunction) {
	what, mark, name, first, last := "tail", "=", "(tail call)", -1, -1
	if fn != nil && fn.IsG {
		what, name = "C", "[C]"
	} else if fn != nil {
		what, mark, name, first, last = "Lua", "@", fn.Proto.SourceName, fn.Proto.LineDefined, fn.Proto.LastLineDefined
		if first == 0 {
			what, last = "main", 0
		}
	}
	setField(info, "what", lua.LString(what))
	setField(info, "source", lua.LString(mark+name))
	setField(info, "short_src", lua.LString(name))
	setField(info, "linedefined", lua.LNumber(first))
	setField(info, "lastlinedefined", lua.LNumber(last))
}

// findLocal returns the local that the arguments name; name is "" if there is none.
func findLocal(L *lua.LState) (frame engine.Frame, index int, name string) {
	thread, n := subject(L)
	frame, ok := engine.Level(thread, checkInt(L, n))
	if !ok {
		argError(L, n, "level out of range")
	}
	index = checkInt(L, n+1)
	return frame, index, frame.Local(index)
}

func getLocal(L *lua.LState) int {
	thread, _ := subject(L)
	if frame, index, name := findLocal(L); name != "" {
		return push(L, lua.LString(name), frame.Value(thread, index))
	}
	return push(L, lua.LNil)
}

func setLocal(L *lua.LState) int {
	thread, n := subject(L)
	value := checkAny(L, n+2)
	if frame, index, name := findLocal(L); name != "" {
		frame.SetValue(thread, index, value)
		return push(L, lua.LString(name))
	}
	return push(L, lua.LNil)
}

func getUpvalue(L *lua.LState) int {
	if fn, n := checkFunction(L, 1), checkInt(L, 2); n >= 1 && n <= engine.Upvalues(fn) {
		name, value := engine.Upvalue(fn, n-1)
		return push(L, lua.LString(name), value)
	}
	return 0
}

func setUpvalue(L *lua.LState) int {
	if fn, n, value := checkFunction(L, 1), checkInt(L, 2), checkAny(L, 3); n >= 1 && n <= engine.Upvalues(fn) {
		engine.SetUpvalue(fn, n-1, value)
		name, _ := engine.Upvalue(fn, n-1)
		return push(L, lua.LString(name))
	}
	return 0
}

func getRawMetatable(L *lua.LState) int {
	if mt := engine.Metatable(L, checkAny(L, 1)); mt != nil {
		return push(L, mt)
	}
	return push(L, lua.LNil)
}

func setRawMetatable(L *lua.LState) int {
	engine.Of(L).SetMetatable(L.Get(1), checkMetatable(L))
	return push(L, lua.LTrue)
}

func setHook(L *lua.LState) int {
	if _, n := subject(L); L.Get(n) != lua.LNil {
		fail(L, "debug.sethook is not available in this Lua")
	}
	return 0
}
