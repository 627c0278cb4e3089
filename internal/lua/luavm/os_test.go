package luavm_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

// refusingOS notes each request, and carries out none.
type refusingOS struct {
	luavm.RealOS
	asked []string
}

func (r *refusingOS) refuse(what string) error {
	r.asked = append(r.asked, what)
	return syscall.EACCES
}

func (r *refusingOS) OpenFile(path string, _ int, _ fs.FileMode) (*os.File, error) {
	return nil, r.refuse(path)
}
func (r *refusingOS) Remove(path string) error    { return r.refuse(path) }
func (r *refusingOS) Rename(from, _ string) error { return r.refuse(from) }
func (r *refusingOS) MayRun() (bool, error)       { return r.refuse("run") == nil, nil }

func TestFilesAndProgramsGoThroughTheOS(t *testing.T) {
	system, trace := &refusingOS{}, filepath.Join(t.TempDir(), "ran")
	vm := newVM(t, luavm.Options{OS: system})
	vm.L().SetGlobal("command", lua.LString("echo ran > "+trace))
	expectAll(t, vm, map[string]string{
		`io.open("a") pcall(io.lines, "b") pcall(io.input, "c") pcall(io.output, "d") loadfile("e") pcall(dofile, "f")
		os.remove("g") os.rename("h", "i")
		return os.execute(command), #io.popen(command):read("*a"), io.popen(command, "w"):write("x")`: "0 0 true",
	})
	if got := strings.Join(system.asked, " "); got != "a b c d e f g h run run run" {
		t.Errorf("the OS was asked for %s", got)
	}
	if _, err := os.Stat(trace); err == nil {
		t.Error("the command ran")
	}
}
