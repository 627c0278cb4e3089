package luavm_test

import (
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func newPipe(t *testing.T, vm *luavm.VM) string {
	fifo := filepath.Join(t.TempDir(), "fifo")
	if err := syscall.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	vm.L().SetGlobal("fifo", lua.LString(fifo))
	return fifo
}

func TestAWaitForAPipesOtherEndCanBeEnded(t *testing.T) {
	for _, blocking := range []string{`io.open(fifo):read()`, `io.open(fifo, "w")`, `io.lines(fifo)()`, `dofile(fifo)`} {
		vm := newVM(t, luavm.Options{})
		var held atomic.Int32
		vm.LimitDescriptors(func(int) (func(), error) { held.Add(1); return func() { held.Add(-1) }, nil })
		newPipe(t, vm)
		fn, ended := load(t, vm, blocking), make(chan error, 1)
		for abandoned := false; !abandoned; vm.Resume() {
			go func() {
				_, err := vm.Call(fn)
				ended <- err
			}()
			time.Sleep(10 * time.Millisecond) // only saves retries
			abandoned = interruptAndAbandon(t, vm, ended)
		}
		if err := <-ended; !errors.Is(err, errStop) {
			t.Errorf("%s gave %v", blocking, err)
		}
		vm.Close()
		if held.Load() != 0 {
			t.Errorf("%s left %d descriptors open", blocking, held.Load())
		}
	}
}

func TestAPipeWaitsForItsOtherEnd(t *testing.T) {
	vm := newVM(t, luavm.Options{})
	defer vm.Close()
	fifo := newPipe(t, vm)
	for _, text := range []string{"some", ""} {
		time.AfterFunc(20*time.Millisecond, func() { _ = os.WriteFile(fifo, []byte(text), 0) })
		expectAll(t, vm, map[string]string{`local f = io.open(fifo) local text = f:read("*a") f:close() return "<" .. text .. ">"`: "<" + text + ">"})
	}
	read := make(chan []byte, 1)
	time.AfterFunc(20*time.Millisecond, func() { text, _ := os.ReadFile(fifo); read <- text })
	expectAll(t, vm, map[string]string{`local f = io.open(fifo, "w") f:write(("x"):rep(2^20)) return f:close()`: "true"})
	if got := len(<-read); got != 1<<20 {
		t.Errorf("the reader got %d bytes", got)
	}
}
