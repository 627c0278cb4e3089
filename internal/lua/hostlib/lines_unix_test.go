//go:build unix

package hostlib_test

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

func (r *testNode) withPipe() string {
	path := filepath.Join(r.t.TempDir(), "pipe")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		r.t.Fatal(err)
	}
	r.set("path", lua.LString(path))
	return path
}

func TestLinesOfAPipe(t *testing.T) {
	r := newTestNode(t)
	path := r.withPipe()
	done := r.background(allLines)
	eventually(t, "the pipe is open", func() bool { return r.held() == 1 })
	r.gives(`return "others run"`, "others run")
	equal(t, os.WriteFile(path, []byte("a\r\nb\n"), 0), nil)
	equal(t, <-done, "a|b")
}

func TestLinesEndWithTheirVersion(t *testing.T) {
	for _, hasWriter := range []bool{false, true} {
		r := newTestNode(t)
		path := r.withPipe()
		r.run(`unread = luat.lines(path)`)
		done := r.background(`local next = luat.lines(path); waiting = true; next()`)
		if hasWriter {
			defer must(os.OpenFile(path, os.O_WRONLY, 0)).Close()
		}
		eventually(t, "the task waits", func() bool { return r.run(`return waiting`) == "true" })
		r.swap(``)
		equal(t, <-done, "app.lua:1: "+hostlib.ErrEnded.Error())
		eventually(t, "the pipe has no reader", func() bool {
			writer, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
			writer.Close()
			return err != nil
		})
	}
}

func TestCancelWakesAReader(t *testing.T) {
	r := newTestNode(t)
	r.withPipe()
	r.run(`read, file = luat.lines(path)`)
	done := r.background(`waiting = true; return read()`)
	eventually(t, "the task waits", func() bool { return r.run(`return waiting`) == "true" })
	r.fails(`read()`, "another task is already waiting")
	r.run(`file:cancel()`)
	equal(t, <-done, "nil")
}

func TestAPipeKeepsItsUnreadBytesThroughSwaps(t *testing.T) {
	r := newTestNode(t)
	path := r.withPipe()
	reopen := fmt.Sprintf(`read = luat.lines(%q)`, path)
	r.swap(reopen)
	writer := must(os.OpenFile(path, os.O_WRONLY, 0))
	defer writer.Close()
	must(writer.WriteString("one\ntwo\nthr"))
	r.gives(`return read()`, "one")
	r.swap(reopen, reopen)
	must(writer.WriteString("ee\n"))
	r.gives(`return read(), read()`, "two three")
}

// writeAtOnce fails unless the pipe is open for reading.
func writeAtOnce(t *testing.T, path, text string) {
	writer := must(os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0))
	must(writer.WriteString(text))
	equal(t, writer.Close(), nil)
}

func TestAPipeLosesNoLineBetweenWriters(t *testing.T) {
	r := newTestNode(t)
	path := r.withPipe()
	const writers = 2000
	done := r.background(fmt.Sprintf(`local n = 0
		while n < %d do
			for line in luat.lines(path) do n = n + 1; assert(line == tostring(n), line) end
		end
		return n`, writers))
	for i := range writers {
		equal(t, os.WriteFile(path, fmt.Appendln(nil, i+1), 0), nil)
	}
	equal(t, <-done, fmt.Sprint(writers))

	writeAtOnce(t, path, "after the end\n")
	r.swap(``)
	r.set("path", lua.LString(path))
	r.gives(allLines, "after the end")
}

func TestAPipeKeepsWhatALoopLeft(t *testing.T) {
	r := newTestNode(t)
	path := r.withPipe()
	r.run(`read, file = luat.lines(path)`)
	writeAtOnce(t, path, "a\nb\n")
	writeAtOnce(t, path, "c\nd\n")
	r.gives(`local line = read(); file:cancel(); return line`, "a")
	r.gives(`for line in luat.lines(path) do return line end`, "b")
	r.gives(allLines, "c|d")
}

func TestAPipeThatIsMadeAgainIsOpenedAgain(t *testing.T) {
	r := newTestNode(t)
	path := r.withPipe()
	for _, text := range []string{"first", "second"} {
		done := r.background(allLines)
		equal(t, os.WriteFile(path, []byte(text), 0), nil)
		equal(t, <-done, text)
		equal(t, os.Remove(path), nil)
		equal(t, syscall.Mkfifo(path, 0o600), nil)
	}
}
