package hostlib_test

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	lua "github.com/yuin/gopher-lua"
)

const allLines = `local all = {}; for line in luat.lines(path) do all[#all + 1] = line end; return table.concat(all, "|")`

func (r *testNode) withFile(content string) {
	path := filepath.Join(r.t.TempDir(), "a b.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		r.t.Fatal(err)
	}
	r.set("path", lua.LString(path))
}

func TestLines(t *testing.T) {
	r := newTestNode(t)
	long := strings.Repeat("x", maxLine)
	for content, want := range map[string]string{
		"": "", "a\n\nb\n": "a||b", "\ufeffa\r\nb": "a|b", "a\n" + long + "\nb": "a|" + long + "|b",
	} {
		r.withFile(content)
		r.gives(allLines, want)
	}
	r.withFile("a\nx" + long)
	r.fails(allLines, "line 2 is past the limit of 1 MiB")
	r.withFile("\xff\xfea\x00")
	r.fails(allLines, "UTF-16")
	r.fails(`luat.lines(path .. ".absent")`, "a b.txt.absent")
	r.fails(`luat.lines(".")`, "is a folder")
	r.withFile("a\nb\n")
	r.gives(`local next, file = luat.lines(path); local first = next(); file:cancel(); return first, next()`, "a nil")
	equal(t, r.held(), 0)
}

func TestAbandonedLinesAreCollected(t *testing.T) {
	r := newTestNode(t)
	r.withFile("a\nb\n")
	r.run(`for i = 1, 50 do for _ in luat.lines(path) do break end end`)
	// A stale stack slot may still hold the last one.
	eventually(t, "the files are closed", func() bool { runtime.GC(); return r.held() <= 1 })
}
