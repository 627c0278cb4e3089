//go:build unix

package luavm_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func TestAbandonFreesTheVM(t *testing.T) {
	for _, blocking := range []string{
		`os.execute("exec 3>" .. fifo .. "; sleep 600; true")`,
		`io.popen("exec 3>" .. fifo .. "; sleep 600; true"):read()`,
		`io.popen("exec 3>" .. fifo .. "; sleep 600; true"):close()`,
		`io.open(fifo, "w"):write(("x"):rep(2^22))`,
		`for _ in io.open(fifo, "r+"):lines() do end`,
	} {
		fifo := filepath.Join(t.TempDir(), "fifo")
		if err := syscall.Mkfifo(fifo, 0o600); err != nil {
			t.Fatal(err)
		}
		// The interrupt may land just before the builtin blocks; then try again.
		for !abandonOnce(t, blocking, fifo) {
			t.Log("retrying", blocking)
		}
	}
}

func abandonOnce(t *testing.T, blocking, fifo string) bool {
	vm := newVM(t, luavm.Options{})
	defer vm.Close()
	vm.L().SetGlobal("fifo", lua.LString(fifo))
	fn := load(t, vm, "local n = 1 function peek() return n end pcall(coroutine.wrap(function() "+blocking+" end)) n = 2")
	ended := make(chan error, 1)
	go func() {
		_, err := vm.Call(fn)
		ended <- err
	}()
	reader, err := os.Open(fifo) // returns once Lua or its child has the other end
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	time.Sleep(10 * time.Millisecond) // only saves retries
	if !interruptAndAbandon(t, vm, ended) {
		return false
	}
	vm.Resume()
	expectAll(t, vm, map[string]string{"return peek()": "1"})
	if err := <-ended; !errors.Is(err, errStop) {
		t.Errorf("%s: the abandoned call gave %v", blocking, err)
	}
	if strings.Contains(blocking, "sleep") {
		_, _ = io.Copy(io.Discard, reader) // ends only if the shell and its child are dead
	}
	expectAll(t, vm, map[string]string{"return peek()": "1"})
	return true
}

func TestAbandonedOpenWakesToTheInterrupt(t *testing.T) {
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	vm := newVM(t, luavm.Options{})
	defer vm.Close()
	fn, ended := load(t, vm, "pcall(io.open, ..., 'w') woke = true"), make(chan error, 1)
	for abandoned := false; !abandoned; vm.Resume() {
		go func() {
			_, err := vm.Call(fn, lua.LString(fifo))
			ended <- err
		}()
		time.Sleep(10 * time.Millisecond) // only saves retries
		abandoned = interruptAndAbandon(t, vm, ended)
	}
	reader, err := os.OpenFile(fifo, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	expectAll(t, vm, map[string]string{"return woke": "nil"})
	if err := <-ended; !errors.Is(err, errStop) {
		t.Errorf("the abandoned call gave %v", err)
	}
}

// interruptAndAbandon reports false if the call ended before it blocked.
func interruptAndAbandon(t *testing.T, vm *luavm.VM, ended <-chan error) bool {
	vm.Interrupt(errStop)
	for !vm.Abandon() {
		select {
		case err := <-ended:
			if !errors.Is(err, errStop) {
				t.Fatalf("the call ended with %v", err)
			}
			return false
		default:
			runtime.Gosched()
		}
	}
	return true
}

func TestChildProcesses(t *testing.T) {
	var out strings.Builder
	vm := newVM(t, luavm.Options{Stdout: &out})
	expectAll(t, vm, map[string]string{
		`local status = os.execute("echo one; exit 3")
		local sink = io.popen("cat", "w") sink:write("two") sink:close()
		left = io.popen("sleep 600")
		return status, io.popen("echo three"):read()`: "768 three",
	})
	vm.Close()
	expectAll(t, vm, map[string]string{"return (left:read())": "nil"})
	if out.String() != "one\ntwo" {
		t.Errorf("the children wrote %q", out.String())
	}
}
