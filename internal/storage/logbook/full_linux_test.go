package logbook

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

func TestADiskThatFillsInMidLineLosesAndRepeatsNothing(t *testing.T) {
	// The limit holds for a whole process, and would hit the files of `go test` itself.
	if os.Getenv("LUAT_TEST_ALONE") == "" {
		t.Setenv("LUAT_TEST_ALONE", "1")
		if out, err := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$").CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return
	}
	var usual syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	for room := range uint64(300) {
		dir := t.TempDir()
		b := Open(dir, nil)
		out, want := b.Printer("stdout", nil), []string{}
		check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: usual.Max}))
		var full string
		for i := range 4 {
			fmt.Fprintln(out, i)
			want = append(want, fmt.Sprintf("print:info:%d:0", i))
			full = read(t, b, Query{})
		}
		check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
		b.Close()
		if all, stored := strings.Join(want, " "), read(t, Open(dir, nil), Query{}); full != all || stored != all {
			t.Fatalf("with room for %d bytes the log is %q, and with more %q", room, full, stored)
		}
	}
}
