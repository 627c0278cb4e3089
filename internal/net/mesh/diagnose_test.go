package mesh

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/luat-go/luat-go/internal/sim/simnet"
)

func expectFinding(t *testing.T, findings []Finding, problem bool, text string) {
	t.Helper()
	if !slices.ContainsFunc(findings, func(f Finding) bool {
		return f.Problem == problem && strings.Contains(f.What+" "+f.Advice, text) && (f.Advice != "" || !problem)
	}) {
		t.Errorf("no %q in %+v", text, findings)
	}
}

func TestDiagnoseNamesEachCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, simnet.New(1))
		f.start("good")
		f.start("strict", func(c *Config) { c.Revoked = func(string) bool { return true } })
		newFleet(t, f.net).start("other")
		f.net.Isolate("walled")
		web, _ := f.net.Host("web").Listen(":7370")
		defer web.Close()
		go func() {
			if conn, err := web.Accept(); err == nil {
				fmt.Fprint(conn, "HTTP/1.1 400 Bad Request\r\n\r\n")
			}
		}()
		findings := Diagnose(t.Context(), f.config("me", peers("good", "strict", "other", "walled", "web", "good:1"), hints("stale")))
		expectFinding(t, findings, false, "of this fleet answers")
		expectFinding(t, findings, false, "stale:7370: the port is closed")
		for _, text := range []string{
			"strict:7370: it says that this machine's invite was revoked", "other:7370: it belongs to another fleet",
			"walled:7370: no answer; the port is blocked", "web:7370: it does not speak", "good:1: the port is closed",
		} {
			expectFinding(t, findings, true, text)
		}
		expectFinding(t, Diagnose(t.Context(), f.config("me")), true, "no node of fleet")
	})
}
