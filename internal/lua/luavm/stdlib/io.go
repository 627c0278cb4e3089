package stdlib

import (
	"bufio"
	"fmt"
	"os"
	"strings"
	"syscall"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

type ioLib struct {
	m        *engine.Machine
	host     Host
	handles  *handles
	programs *shell

	fileMethods   *lua.LTable
	input, output *lua.LUserData
	temporary     []string // files to remove at close
}

func openIO(m *engine.Machine, host Host, handles *handles, programs *shell) *ioLib {
	lib := &ioLib{m: m, host: host, handles: handles, programs: programs}
	lib.fileMethods = fill(lib.m, engine.NewTable(0, 10), functions{
		{"close", func(L *lua.LState) int { return checkFile(L).close(L) }},
		{"flush", func(L *lua.LState) int { checkFile(L); return push(L, lua.LTrue) }},
		{"lines", func(L *lua.LState) int { return checkFile(L).lines(L, false) }},
		{"read", func(L *lua.LState) int { return checkFile(L).read(L, 2) }},
		{"setvbuf", func(L *lua.LState) int { checkFile(L); return push(L, lua.LTrue) }},
		{"write", func(L *lua.LState) int { return checkFile(L).write(L, 2) }},
		{"seek", seek}, {"__tostring", describeFile},
	})
	setField(lib.fileMethods, "__index", lib.fileMethods)
	tb := module(lib.m, "io", functions{
		{"flush", func(L *lua.LState) int { return push(L, lua.LTrue) }},
		{"input", func(L *lua.LState) int { return lib.choose(L, &lib.input, "r") }},
		{"output", func(L *lua.LState) int { return lib.choose(L, &lib.output, "w") }},
		{"read", func(L *lua.LState) int { return chosen(L, lib.input, "input").read(L, 1) }},
		{"write", func(L *lua.LState) int { return chosen(L, lib.output, "output").write(L, 1) }},
		{"close", lib.ioClose}, {"lines", lib.ioLines}, {"open", lib.ioOpen},
		{"popen", lib.popen}, {"tmpfile", lib.tmpFile}, {"type", ioType},
	})
	stdin := &file{handle: &handle{File: host.OS.Stdin()}, standard: true}
	if stdin.handle.File == nil {
		stdin.reader = bufio.NewReader(strings.NewReader(""))
	}
	lib.input = lib.wrapFile(stdin)
	lib.output = lib.wrapFile(&file{sink: lib.host.Stdout, standard: true})
	setField(tb, "stdin", lib.input)
	setField(tb, "stdout", lib.output)
	setField(tb, "stderr", lib.wrapFile(&file{sink: lib.host.Stderr, standard: true}))
	return lib
}

func (lib *ioLib) wrapFile(f *file) *lua.LUserData {
	return &lua.LUserData{Value: f, Env: lib.m.L.Env, Metatable: lib.fileMethods}
}

func (lib *ioLib) close() {
	lib.handles.close()
	lib.programs.close()
	for _, path := range lib.temporary {
		os.Remove(path)
	}
	lib.temporary = nil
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

var openFlags = map[string]int{
	"r": os.O_RDONLY, "w": os.O_WRONLY | os.O_CREATE | os.O_TRUNC, "a": os.O_WRONLY | os.O_CREATE | os.O_APPEND,
	"r+": os.O_RDWR, "w+": os.O_RDWR | os.O_CREATE | os.O_TRUNC, "a+": os.O_RDWR | os.O_CREATE | os.O_APPEND,
}

func (lib *ioLib) openFile(L *lua.LState, builtin, path, mode string) (*lua.LUserData, error) {
	flags, ok := openFlags[strings.NewReplacer("b", "", "t", "").Replace(mode)]
	if !ok {
		return nil, syscall.EINVAL
	}
	if flags != os.O_RDONLY {
		lib.host.Effect(L, builtin)
	}
	handle, err := lib.handles.open(L, path, flags)
	if err != nil {
		return nil, err
	}
	return lib.wrapFile(&file{handle: handle}), nil
}

func (lib *ioLib) mustOpen(L *lua.LState, mode string) *lua.LUserData {
	path := checkString(L, 1)
	opened, err := lib.openFile(L, "io.output", path, mode)
	if err != nil {
		argError(L, 1, path+": "+systemMessage(err))
	}
	return opened
}

func (lib *ioLib) ioOpen(L *lua.LState) int {
	path := checkString(L, 1)
	opened, err := lib.openFile(L, "io.open", path, optString(L, 2, "r"))
	if err != nil {
		return outcome(L, err, path)
	}
	return push(L, opened)
}

// choose is io.input or io.output.
func (lib *ioLib) choose(L *lua.LState, current **lua.LUserData, mode string) int {
	if v := L.Get(1); lua.LVCanConvToString(v) {
		*current = lib.mustOpen(L, mode)
	} else if v != lua.LNil {
		checkFile(L)
		*current = v.(*lua.LUserData)
	}
	return push(L, *current)
}

func (lib *ioLib) ioClose(L *lua.LState) int {
	if L.GetTop() == 0 {
		L.Push(lib.output)
	}
	return checkFile(L).close(L)
}

func (lib *ioLib) ioLines(L *lua.LState) int {
	if L.Get(1) == lua.LNil {
		return chosen(L, lib.input, "input").lines(L, false)
	}
	return asFile(lib.mustOpen(L, "r")).lines(L, true)
}

func (lib *ioLib) tmpFile(L *lua.LState) int {
	handle, err := lib.handles.create(L, "io.tmpfile", lib.host.OS.CreateTemp)
	if err != nil {
		return outcome(L, err, "")
	}
	if os.Remove(handle.Name()) != nil { // Windows cannot remove an open file
		lib.temporary = append(lib.temporary, handle.Name())
	}
	return push(L, lib.wrapFile(&file{handle: handle}))
}
