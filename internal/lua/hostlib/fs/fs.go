// Package fs is luat.fs, which does for folders what io and os leave out.
package fs

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

type binding struct{ *hostlib.Binding }

// Open returns luat.fs.
func Open(base *hostlib.Binding) lua.LValue {
	b := binding{base}
	return hostlib.Functions{"list": b.list, "stat": b.stat, "mkdir": b.mkdir}.Table(b.L)
}

func (b binding) list(L *lua.LState) int {
	const fn = "luat.fs.list"
	dir := hostlib.Text(L, fn, 1, "the path of a folder")
	entries, err := b.Machine.ReadDir(dir)
	check(L, fn, dir, err)
	names := luavm.NewTable(len(entries), 0)
	for i, entry := range entries {
		luavm.Set(names, lua.LNumber(i+1), lua.LString(entry.Name()))
	}
	return luavm.Push(L, b.Arrays.On(names))
}

func (b binding) stat(L *lua.LState) int {
	const fn = "luat.fs.stat"
	path := hostlib.Text(L, fn, 1, "a path")
	info, err := b.Machine.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		return luavm.Push(L, lua.LNil)
	}
	check(L, fn, path, err)
	return luavm.Push(L, luavm.Record(L, map[string]lua.LValue{
		"kind": lua.LString(kindOf(info.Mode())), "size": lua.LNumber(info.Size()), "modified": lua.LNumber(info.ModTime().UnixMicro()) / 1e6,
	}))
}

func kindOf(mode fs.FileMode) string {
	switch {
	case mode.IsRegular():
		return "file"
	case mode.IsDir():
		return "folder"
	}
	return "other"
}

func (b binding) mkdir(L *lua.LState) int {
	const fn = "luat.fs.mkdir"
	path := hostlib.Text(L, fn, 1, "the path of a folder")
	b.Effect(L, fn)
	check(L, fn, path, b.Machine.MkdirAll(path))
	return 0
}

// check names the path as the app gave it, and not the system call.
func check(L *lua.LState, fn, path string, err error) {
	if onPath, ok := errors.AsType[*fs.PathError](err); ok {
		hostlib.Fail(L, fn, "%.200q: %v", path, onPath.Err)
	}
	hostlib.Check(L, fn, err)
}
