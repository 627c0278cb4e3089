package stdlib

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

type osLib struct {
	m    *engine.Machine
	host Host
}

func openOS(m *engine.Machine, host Host, programs *shell) {
	lib := &osLib{m, host}
	started := lib.host.Now()
	module(lib.m, "os", functions{
		{"clock", func(L *lua.LState) int { return push(L, float(lib.m, lib.host.Now().Sub(started).Seconds())) }},
		{"difftime", func(L *lua.LState) int { return push(L, float(lib.m, checkNumber(L, 1)-optNumber(L, 2))) }},
		{"date", lib.date}, {"execute", programs.execute}, {"exit", lib.exit}, {"getenv", lib.getEnv},
		{"remove", lib.removeFile}, {"rename", lib.rename}, {"setlocale", setLocale},
		{"time", lib.time}, {"tmpname", lib.tmpName},
	})
}

func optNumber(L *lua.LState, n int) float64 {
	if L.Get(n) == lua.LNil {
		return 0
	}
	return checkNumber(L, n)
}

func (lib *osLib) exit(L *lua.LState) int {
	code := 0
	if success, ok := L.Get(1).(lua.LBool); !ok {
		code = optInt(L, 1, 0)
	} else if !success {
		code = 1
	}
	if err := lib.host.OS.MayExit(); err != nil {
		fail(L, "os.exit: %v", err)
	}
	lib.host.Exit(L, code)
	fail(L, "os.exit(%d) cannot end this process", code)
	return 0
}

func (lib *osLib) getEnv(L *lua.LState) int {
	if value, ok := lib.host.OS.LookupEnv(checkString(L, 1)); ok {
		return push(L, lua.LString(value))
	}
	return push(L, lua.LNil)
}

func (lib *osLib) removeFile(L *lua.LState) int {
	path := checkString(L, 1)
	lib.host.Effect(L, "os.remove")
	var err error
	lib.m.Block(func() { err = lib.host.OS.Remove(path) }, nil)
	return outcome(L, err, path)
}

func (lib *osLib) rename(L *lua.LState) int {
	from, to := checkString(L, 1), checkString(L, 2)
	lib.host.Effect(L, "os.rename")
	var err error
	lib.m.Block(func() { err = lib.host.OS.Rename(from, to) }, nil)
	return outcome(L, err, from)
}

func setLocale(L *lua.LState) int {
	if name := optString(L, 1, "C"); name != "C" && name != "POSIX" && name != "" {
		return push(L, lua.LNil)
	}
	return push(L, lua.LString("C"))
}

func (lib *osLib) tmpName(L *lua.LState) int {
	f, err := lib.host.OS.CreateTemp()
	if err != nil {
		fail(L, "unable to generate a unique filename: %s", systemMessage(err))
	}
	f.Close()
	return push(L, lua.LString(f.Name()))
}
