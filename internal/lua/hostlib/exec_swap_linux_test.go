package hostlib_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// holder returns the Lua arguments of a program that holds dir as a port is held, and is slow to give it up.
func holder(dir, name string) string {
	const script = `mkdir "$0" || exit 1; trap 'sleep 0.3; rmdir "$0"; exit' TERM; echo "$1"; while :; do sleep 0.02; done`
	return fmt.Sprintf(`"sh", "-c", %q, %q, %q`, script, dir, name)
}

func (r *testNode) prints(line string) {
	r.t.Helper()
	eventually(r.t, line+" is printed", func() bool { return strings.Contains(r.stdout.String(), line+"\n") })
}

func TestAProgramIsGoneBeforeItsSuccessorStarts(t *testing.T) {
	for name, c := range map[string]struct{ oldOptions, teardown, newOptions string }{
		"plain":                 {},
		"cancelled in teardown": {teardown: `p:cancel()`},
		"under one keep":        {oldOptions: `keep = "a"`, newOptions: `keep = "a"`},
		"under another keep":    {oldOptions: `keep = "a"`, newOptions: `keep = "b"`},
		"no longer kept":        {oldOptions: `keep = "a"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, dir := newTestNode(t), filepath.Join(t.TempDir(), "port")
			r.swap(`p = luat.exec.start{` + holder(dir, "old") + `, ` + c.oldOptions + `}`)
			r.prints("old")
			r.run(c.teardown)
			r.swap(`luat.exec.start{` + holder(dir, "new") + `, ` + c.newOptions + `}`)
			r.prints("new")

			r.end()
			r.host.Close()
			_, err := os.Stat(dir)
			equal(t, os.IsNotExist(err), true)
		})
	}
}

func TestAProgramThatFailsBesideAClaimedOneRunsOnce(t *testing.T) {
	r := newTestNode(t)
	const kept = `luat.exec.start{"sleep", 60, keep = "a"} `
	r.swap(kept)
	r.swap(`p = luat.exec.start{"sh", "-c", "echo ran; exit 1"} ` + kept)
	eventually(t, "it has ended for good", func() bool { return r.held() == 1 })
	equal(t, r.stdout.String(), "ran\n")
	// An init that waits for a program does not wait for its own end.
	equal(t, r.swap(`return luat.exec.start{"false"}:wait()`), "1")
}

func TestAGroupThatIgnoresTERMIsGoneWhenItsVersionHasEnded(t *testing.T) {
	const script = `'trap "" TERM; sleep 60 & echo $!; wait'`
	r := newTestNode(t)
	piped := r.swap(`luat.exec.start{"sh", "-c", ` + script + `} f = io.popen(` + script + `) return f:read()`)
	started := r.printed()
	r.next()
	equal(t, alive(started), false)
	equal(t, alive(piped), false)
}
