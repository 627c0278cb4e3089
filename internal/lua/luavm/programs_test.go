package luavm_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func load(t testing.TB, vm *luavm.VM, source string) *lua.LFunction {
	t.Helper()
	chunk, err := luavm.Compile("app.lua", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	return vm.Load(chunk)
}

// output runs source as app.lua and returns what it printed, then its error.
func output(t testing.TB, source string) string {
	t.Helper()
	var out strings.Builder
	vm := newVM(t, luavm.Options{Stdout: &out})
	defer vm.Close()
	if _, err := vm.Call(load(t, vm, source)); err != nil {
		out.WriteString("error: " + err.Error())
	}
	return out.String()
}

func sameLines(t *testing.T, got, want string) {
	t.Helper()
	gotLines, wantLines := strings.Split(got, "\n"), strings.Split(want, "\n")
	shown := 0
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] && shown < 20 {
			t.Errorf("line %d:\n got %q\nwant %q", i+1, gotLines[i], wantLines[i])
			shown++
		}
	}
	if len(gotLines) != len(wantLines) {
		t.Errorf("got %d lines, want %d", len(gotLines), len(wantLines))
	}
}

func eachProgram(t *testing.T, folder string, check func(t *testing.T, source, expected string)) {
	paths, _ := filepath.Glob("testdata/" + folder + "/*.lua")
	if len(paths) == 0 {
		t.Fatal("no programs in testdata")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			source, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			expected, err := os.ReadFile(strings.TrimSuffix(path, ".lua") + ".expected")
			if err != nil {
				t.Fatal(err)
			}
			check(t, string(source), string(expected))
		})
	}
}

func TestProgramsPrintWhatPUCLuaPrints(t *testing.T) {
	eachProgram(t, "programs", func(t *testing.T, source, expected string) { sameLines(t, output(t, source), expected) })
}

func newVM(t testing.TB, o luavm.Options) *luavm.VM {
	t.Helper()
	vm, err := luavm.Open(o)
	if err != nil {
		t.Fatal(err)
	}
	return vm
}
