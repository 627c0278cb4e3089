package hostlib

import (
	"errors"
	"io"
	"io/fs"
	"path"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

func (b *binding) file(L *lua.LState) int {
	const fn = "luat.file"
	given := string(luavm.Argument[lua.LString](L, fn, 1, `the path of a file in the release, such as "assets/logo.png"`))
	name, ok := releasePath(given)
	if !ok {
		fail(L, fn, "%.200q leaves the release; move the file into the app's folder, and list it in `files`", given)
	}
	onDisk, err := b.version.files.Path(name)
	if errors.Is(err, fs.ErrNotExist) {
		fail(L, fn, "%.200q is not in the release; list it in the app's `files`", given)
	}
	check(L, fn, err)
	return luavm.Push(L, lua.LString(onDisk))
}

// releasePath cleans a path as an author wrote it, and reports whether it stays inside the release.
func releasePath(given string) (string, bool) {
	name := path.Clean(strings.ReplaceAll(given, `\`, "/"))
	hasDrive := len(name) > 2 && name[1:3] == ":/"
	return name, fs.ValidPath(name) && !hasDrive && !strings.Contains(name, "\x00")
}

type noFiles struct{}

func (noFiles) Open(string) (io.ReadSeekCloser, string, error) { return nil, "", fs.ErrNotExist }

func (noFiles) Path(string) (string, error) { return "", fs.ErrNotExist }
