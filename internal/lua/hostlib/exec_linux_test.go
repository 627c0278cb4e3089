package hostlib_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

func alive(pid string) bool {
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

func ends(t *testing.T, pid string) {
	t.Helper()
	eventually(t, "process "+pid+" has ended", func() bool { return !alive(pid) })
}

func (r *testNode) printed() string {
	eventually(r.t, "a line is printed", func() bool { return strings.HasSuffix(r.stdout.String(), "\n") })
	return strings.TrimSpace(r.stdout.String())
}

func TestRun(t *testing.T) {
	r := newTestNode(t)
	dir := t.TempDir()
	r.set("dir", lua.LString(dir))
	equal(t, os.WriteFile(dir+"/crlf", []byte("#!/bin/sh\r\n"), 0o700), nil)
	r.gives(`local r = luat.exec.run{"sh", "-c", 'cat; printf "$A $1 $2" ; printf "$PWD" >&2; exit 3', "sh", "$(x); y", 2^53,
		stdin = "in ", env = {A = 1}, dir = dir}; return r.code, r.stdout, r.stderr == dir`, "3 in 1 $(x); y 9007199254740992 true")
	r.gives(`return luat.exec.run{"sh", "-c", "kill -9 $$"}.code`, "137")
	for command, want := range map[string]string{
		`"no-such-program"`:             `luat.exec.run: program "no-such-program" was not found`,
		`"echo hi"`:                     "there is no shell",
		`dir .. "/crlf"`:                "CRLF",
		`"true", dir = dir .. "/no"`:    "is not a folder",
		`"sleep", 60, timeout = 0.02`:   "did not end within the timeout of 20ms",
		`"yes"`:                         "more than the limit of 16 MiB",
		`"echo", nil, "x"`:              "item 2 is nil",
		``:                              "item 1 is nil, wanted the name or path of a program",
		`"true", timeot = 1`:            `did you mean "timeout"?`,
		`"true", env = {["A=B"] = "c"}`: "a key of env",
	} {
		r.fails("luat.exec.run{"+command+"}", want)
	}
}

func TestStart(t *testing.T) {
	r := newTestNode(t)
	r.gives(`local p = luat.exec.start{"sh", "-c", "echo out; printf err >&2; exit 2"}; return p:wait(), p:wait(), p.pid`, "2 2 nil")
	equal(t, r.printed(), "out")
	r.logged(`"msg":"err","source":"app","program":"sh"`)
	r.gives(`local p = luat.exec.start{"sleep", 60, restart = true}; p:cancel(); return p:wait()`, "143")
	r.fails(`luat.exec.start{"no-such-program", restart = true}`, "was not found")
	r.fails(`luat.exec.start{"true", keep = true}`, "option keep is a boolean (true), wanted a name")
}

func TestStderrIsLoggedInLinesOfBoundedLength(t *testing.T) {
	r := newTestNode(t)
	r.run(`luat.exec.start{"sh", "-c", 'printf "a\\rb\\r\\n%s\\nc" "$0" >&2', ("x"):rep(40000)}:wait()`)
	var lengths []int
	for _, match := range regexp.MustCompile(`"msg":"(\w*)"`).FindAllStringSubmatch(r.log.String(), -1) {
		lengths = append(lengths, len(match[1]))
	}
	equal(t, fmt.Sprint(lengths), "[1 1 16384 16384 7232 1]")
}

func TestGroupEndsWithItsVersion(t *testing.T) {
	for _, prelude := range []string{"", `trap "" TERM;`} {
		r := newTestNode(t)
		pid := r.swap(`return luat.exec.start{"sh", "-c", '` + prelude + ` sleep 60 & echo $!; wait'}.pid`)
		grandchild := r.printed()
		r.swap(``)
		ends(t, pid)
		ends(t, grandchild)
	}
}

func TestKeep(t *testing.T) {
	r := newTestNode(t)
	player := func(seconds int) string {
		return fmt.Sprintf(`return luat.exec.start{"sleep", %d, keep = "p"}.pid`, seconds)
	}
	first := r.swap(player(60))
	equal(t, r.swap(player(60)), first)
	equal(t, r.swap(``, player(60)), first)
	equal(t, alive(first), true)
	second := r.swap(player(61))
	equal(t, alive(first), false)
	equal(t, alive(second), true)
	r.swap(``)
	ends(t, second)

	third := r.swap(player(60))
	r.host.Close()
	equal(t, alive(third), false)
}

// hastyClock records each wait, and skips it.
type hastyClock struct {
	clock.System
	waits *syncBuffer
}

func (c hastyClock) AfterFunc(d time.Duration, f func()) func() bool {
	fmt.Fprint(c.waits, d, " ")
	return c.System.AfterFunc(0, f)
}

func TestRestartBacksOff(t *testing.T) {
	var waits syncBuffer
	r := newTestNode(t, func(c *hostlib.Config) { c.Clock = hastyClock{waits: &waits} })
	r.run(`luat.exec.start{"false", restart = true}`)
	eventually(t, "the pauses double up to their bound", func() bool {
		return strings.HasPrefix(waits.String(), "100ms 200ms 400ms 800ms 1.6s 3.2s 6.4s 12.8s 25.6s 30s 30s")
	})
}

func TestChildDiesWithAKilledNode(t *testing.T) {
	const role = "HOSTLIB_TEST_NODE"
	if os.Getenv(role) != "" {
		r := newTestNode(t)
		fmt.Println(r.run(`p = luat.exec.start{"sleep", 60, keep = "p"}; return p.pid`))
		r.run(`p:wait()`)
		return
	}
	node := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	node.Env = append(os.Environ(), role+"=1")
	out := bufio.NewReader(must(node.StdoutPipe()))
	equal(t, node.Start(), nil)
	pid := strings.TrimSpace(must(out.ReadString('\n')))
	equal(t, alive(pid), true)
	equal(t, node.Process.Kill(), nil)
	_ = node.Wait()
	ends(t, pid)
}
