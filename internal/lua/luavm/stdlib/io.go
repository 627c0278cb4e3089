package stdlib

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"weak"

	lua "github.com/yuin/gopher-lua"
)

func (lib *Library) openIO() {
	lib.fileMethods = lib.fill(lib.m.L.CreateTable(0, 10), functions{
		{"close", func(L *lua.LState) int { return lib.closeFile(L, checkFile(L)) }},
		{"flush", func(L *lua.LState) int { checkFile(L); return push(L, lua.LTrue) }},
		{"lines", func(L *lua.LState) int { return lib.lines(L, checkFile(L), false) }},
		{"read", func(L *lua.LState) int { return lib.read(L, checkFile(L), 2) }},
		{"setvbuf", func(L *lua.LState) int { checkFile(L); return push(L, lua.LTrue) }},
		{"write", func(L *lua.LState) int { return lib.write(L, checkFile(L), 2) }},
		{"seek", lib.seek}, {"__tostring", describeFile},
	})
	lib.fileMethods.RawSetString("__index", lib.fileMethods)
	tb := lib.module("io", functions{
		{"flush", func(L *lua.LState) int { return push(L, lua.LTrue) }},
		{"input", func(L *lua.LState) int { return lib.choose(L, &lib.input, "r") }},
		{"output", func(L *lua.LState) int { return lib.choose(L, &lib.output, "w") }},
		{"read", func(L *lua.LState) int { return lib.read(L, chosen(L, lib.input, "input"), 1) }},
		{"write", func(L *lua.LState) int { return lib.write(L, chosen(L, lib.output, "output"), 1) }},
		{"close", lib.ioClose}, {"lines", lib.ioLines}, {"open", lib.ioOpen},
		{"popen", lib.popen}, {"tmpfile", lib.tmpFile}, {"type", ioType},
	})
	lib.input = lib.wrapFile(&file{handle: os.Stdin, standard: true})
	lib.output = lib.wrapFile(&file{sink: lib.host.Stdout, standard: true})
	tb.RawSetString("stdin", lib.input)
	tb.RawSetString("stdout", lib.output)
	tb.RawSetString("stderr", lib.wrapFile(&file{sink: os.Stderr, standard: true}))
}

// wrapFile tracks f weakly: programs count on the collector to close what they drop.
func (lib *Library) wrapFile(f *file) *lua.LUserData {
	if !f.standard {
		if len(lib.files) == cap(lib.files) {
			lib.files = slices.DeleteFunc(lib.files, func(p weak.Pointer[os.File]) bool { return p.Value() == nil })
			lib.files = slices.Grow(lib.files, len(lib.files))
		}
		lib.files = append(lib.files, weak.Make(f.handle))
	}
	return &lua.LUserData{Value: f, Env: lib.m.L.Env, Metatable: lib.fileMethods}
}

// Close closes the files that Lua left open, and ends its child processes.
func (lib *Library) Close() {
	for _, p := range lib.files {
		if handle := p.Value(); handle != nil {
			handle.Close()
		}
	}
	for _, c := range lib.children {
		c.kill()
		c.wait()
	}
	for _, path := range lib.temporary {
		os.Remove(path)
	}
	lib.files, lib.children, lib.temporary = nil, nil, nil
}

func asFile(v lua.LValue) *file {
	if ud, ok := v.(*lua.LUserData); ok {
		f, _ := ud.Value.(*file)
		return f
	}
	return nil
}

func checkFile(L *lua.LState) *file {
	f := asFile(L.Get(1))
	if f == nil {
		typeError(L, 1, "FILE*")
	}
	if f.closed {
		fail(L, "attempt to use a closed file")
	}
	return f
}

func chosen(L *lua.LState, current *lua.LUserData, role string) *file {
	f := asFile(current)
	if f.closed {
		fail(L, "standard %s file is closed", role)
	}
	return f
}

func describeFile(L *lua.LState) int {
	if f := asFile(L.Get(1)); f != nil && !f.closed {
		return push(L, lua.LString(fmt.Sprintf("file (%p)", f)))
	}
	return push(L, lua.LString("file (closed)"))
}

func ioType(L *lua.LState) int {
	switch f := asFile(checkAny(L, 1)); {
	case f == nil:
		return push(L, lua.LNil)
	case f.closed:
		return push(L, lua.LString("closed file"))
	}
	return push(L, lua.LString("file"))
}

func openFlags(mode string) (flags int, ok bool) {
	mode = strings.NewReplacer("b", "", "t", "").Replace(mode)
	i := slices.Index([]string{"r", "r+", "w", "w+", "a", "a+"}, mode)
	if i < 0 {
		return 0, false
	}
	const replace, extend = os.O_CREATE | os.O_TRUNC, os.O_CREATE | os.O_APPEND
	return [...]int{
		os.O_RDONLY, os.O_RDWR, os.O_WRONLY | replace, os.O_RDWR | replace, os.O_WRONLY | extend, os.O_RDWR | extend,
	}[i], true
}

func (lib *Library) openFile(L *lua.LState, builtin, path, mode string) (*lua.LUserData, error) {
	flags, ok := openFlags(mode)
	if !ok {
		return nil, syscall.EINVAL
	}
	if flags != os.O_RDONLY {
		lib.host.Effect(L, builtin)
	}
	var handle *os.File
	var err error
	lib.m.Block(func() { handle, err = os.OpenFile(path, flags, 0o666) }, nil)
	if err != nil {
		return nil, err
	}
	return lib.wrapFile(&file{handle: handle}), nil
}

func (lib *Library) mustOpen(L *lua.LState, mode string) *lua.LUserData {
	path := checkString(L, 1)
	opened, err := lib.openFile(L, "io.output", path, mode)
	if err != nil {
		argError(L, 1, path+": "+systemMessage(err))
	}
	return opened
}

func (lib *Library) ioOpen(L *lua.LState) int {
	path := checkString(L, 1)
	opened, err := lib.openFile(L, "io.open", path, optString(L, 2, "r"))
	if err != nil {
		return outcome(L, err, path)
	}
	return push(L, opened)
}

// choose is io.input or io.output.
func (lib *Library) choose(L *lua.LState, current **lua.LUserData, mode string) int {
	if v := L.Get(1); lua.LVCanConvToString(v) {
		*current = lib.mustOpen(L, mode)
	} else if v != lua.LNil {
		checkFile(L)
		*current = v.(*lua.LUserData)
	}
	return push(L, *current)
}

func (lib *Library) ioClose(L *lua.LState) int {
	if L.GetTop() == 0 {
		L.Push(lib.output)
	}
	return lib.closeFile(L, checkFile(L))
}

func (lib *Library) ioLines(L *lua.LState) int {
	if L.Get(1) == lua.LNil {
		return lib.lines(L, chosen(L, lib.input, "input"), false)
	}
	return lib.lines(L, asFile(lib.mustOpen(L, "r")), true)
}

func (lib *Library) tmpFile(L *lua.LState) int {
	handle, err := os.CreateTemp("", "lua_")
	if err != nil {
		return outcome(L, err, "")
	}
	if os.Remove(handle.Name()) != nil { // Windows cannot remove an open file
		lib.temporary = append(lib.temporary, handle.Name())
	}
	return push(L, lib.wrapFile(&file{handle: handle}))
}
