package stdlib

import (
	"errors"
	"io/fs"
	"strings"
	"syscall"

	lua "github.com/yuin/gopher-lua"
)

// systemMessage words err as C's strerror does.
func systemMessage(err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		text := errno.Error()
		return strings.ToUpper(text[:1]) + text[1:]
	}
	if onPath, ok := errors.AsType[*fs.PathError](err); ok {
		return onPath.Err.Error() // the caller names the path
	}
	return err.Error()
}

// outcome pushes true, or nil with a message and an error number.
func outcome(L *lua.LState, err error, path string) int {
	if err == nil {
		return push(L, lua.LTrue)
	}
	message := systemMessage(err)
	if path != "" {
		message = path + ": " + message
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	return push(L, lua.LNil, lua.LString(message), lua.LNumber(errno))
}
