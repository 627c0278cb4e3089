// Package file is luat.file, which finds a file or folder of the release on disk.
package file

import (
	"errors"
	"io/fs"
	"path"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Open returns luat.file.
func Open(b *hostlib.Binding) lua.LValue {
	return b.L.NewFunction(func(L *lua.LState) int { return find(L, b) })
}

func find(L *lua.LState, b *hostlib.Binding) int {
	const fn = "luat.file"
	given := hostlib.Text(L, fn, 1, `the path of a file or folder in the release, such as "assets/logo.png"`)
	name, ok := ReleasePath(given)
	if !ok {
		hostlib.Fail(L, fn, "%.200q leaves the release; move the file into the app's folder, and list it in `files`", given)
	}
	onDisk, err := b.Version.Files.Path(name)
	if errors.Is(err, fs.ErrNotExist) {
		hostlib.Fail(L, fn, "%.200q is not in the release; list it in the app's `files`", given)
	}
	hostlib.Check(L, fn, err)
	b.Machine.AllowRead(onDisk)
	return luavm.Push(L, lua.LString(onDisk))
}

// ReleasePath cleans a path as an author wrote it, and reports whether it stays inside the release.
func ReleasePath(given string) (string, bool) {
	name := path.Clean(strings.ReplaceAll(given, `\`, "/"))
	hasDrive := len(name) > 2 && name[1:3] == ":/"
	return name, fs.ValidPath(name) && !hasDrive && !strings.Contains(name, "\x00")
}
