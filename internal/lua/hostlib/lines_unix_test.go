//go:build unix

package hostlib

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	lua "github.com/yuin/gopher-lua"
)

func (r *rig) withPipe() string {
	path := filepath.Join(r.t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		r.t.Fatal(err)
	}
	r.set("path", lua.LString(path))
	return path
}

func TestLinesOfAPipe(t *testing.T) {
	r := newRig(t)
	path := r.withPipe()
	done := r.background(allLines)
	eventually(t, "the pipe is open", func() bool { return r.openFiles() == 1 })
	r.gives(`return "others run"`, "others run")
	equal(t, os.WriteFile(path, []byte("a\r\nb\n"), 0), nil)
	equal(t, <-done, "a|b")
}

func TestLinesEndWithTheirVersion(t *testing.T) {
	for _, hasWriter := range []bool{false, true} {
		r := newRig(t)
		path := r.withPipe()
		r.run(`unread = luat.lines(path)`)
		done := r.background(`local next = luat.lines(path); waiting = true; next()`)
		if hasWriter {
			defer must(os.OpenFile(path, os.O_WRONLY, 0)).Close()
		}
		eventually(t, "the task waits", func() bool { return r.run(`return waiting`) == "true" })
		r.swap(``)
		equal(t, <-done, "app.lua:1: "+errEnded.Error())
		eventually(t, "the pipe has no reader", func() bool {
			writer, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
			writer.Close()
			return err != nil
		})
	}
}

func TestCancelWakesAReader(t *testing.T) {
	r := newRig(t)
	r.withPipe()
	r.run(`read, file = luat.lines(path)`)
	done := r.background(`waiting = true; return read()`)
	eventually(t, "the task waits", func() bool { return r.run(`return waiting`) == "true" })
	r.fails(`read()`, "another task is already waiting")
	r.run(`file:cancel()`)
	equal(t, <-done, "nil")
}
