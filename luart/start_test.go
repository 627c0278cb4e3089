package luart

import (
	"embed"
	"errors"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"
	"time"
)

var (
	//go:embed all:testdata/embedded
	wholeApp embed.FS
	//go:embed testdata/embedded
	partialApp embed.FS
)

func appOf(source string) fstest.MapFS { return fstest.MapFS{"app.lua": {Data: []byte(source)}} }

func TestAnEmbeddedAppHasAllItsFilesAndItsProgramsRun(t *testing.T) {
	n := start(t, Config{App: wholeApp, Local: true})
	want := map[string]string{"page": "<p>hi</p>", "script": "start();"}
	if runtime.GOOS != "windows" {
		want["hello"] = "hello"
	}
	for method, want := range want {
		if got, err := n.Call(t.Context(), "app."+method); got != want {
			t.Errorf("%s: got %v, %v", method, got, err)
		}
	}
}

func TestADirectiveWithoutAllIsRefused(t *testing.T) {
	_, err := Start(t.Context(), Config{App: partialApp, Local: true})
	if !errors.Is(err, ErrBadInput) || !strings.Contains(err.Error(), "web/_next/main.js") || !strings.Contains(err.Error(), "//go:embed all:testdata/embedded") {
		t.Errorf("got %v", err)
	}
}

func TestABrokenAppIsReportedAlikeWithAndWithoutLocal(t *testing.T) {
	for _, local := range []bool{false, true} {
		n := start(t, Config{Local: local, App: clicks("1.0.0", `error("boom")`)})
		if status := n.Status(); status.State != "failed" || status.Error != "init: app.lua:4: boom" {
			t.Errorf("local %v: got %+v", local, status)
		}
		if _, err := n.Call(t.Context(), "clicks.add", 1); err == nil {
			t.Errorf("local %v: a call succeeded", local)
		}
		if _, err := Start(t.Context(), Config{Local: local, Home: t.TempDir(), App: appOf("return {")}); !errors.Is(err, ErrBadInput) {
			t.Errorf("local %v: an app that does not parse gave %v", local, err)
		}
	}
}

func TestAMemberRunsItsAppUntilTheFleetsReleaseArrives(t *testing.T) {
	for _, own := range []string{"0.9.0", "1.0.0", "9.0.0"} {
		t.Run(own, func(t *testing.T) {
			t.Parallel()
			owner := Access{Home: t.TempDir(), NoMDNS: true}
			token := must(Invite(owner, "", false)).Token
			config := Config{Home: t.TempDir(), Name: "pi", Join: token, App: clicks(own, "self.mark = 'own'")}
			pi := start(t, config)
			add(t, pi, 5, "5@"+own)
			must(0, pi.Close())
			pi = start(t, config)
			add(t, pi, 1, "6@"+own)

			peers := pi.Status().Addrs
			bare := start(t, Config{Name: "bare", Join: token, Peers: peers})
			eventually(t, "the members meet", func() bool { return len(bare.Status().Links) > 0 })
			bare.inner.Load().Learn(t.Context())
			if status := bare.Status(); status.State != "waiting" || bare.inner.Load().Known("clicks") != nil {
				t.Fatalf("the unsigned app has spread: %+v", status)
			}

			laptop := start(t, Config{Home: owner.Home, Name: "laptop", App: clicks("1.0.0", ""), Peers: peers})
			for _, n := range []*Node{pi, bare} {
				eventually(t, "the fleet's release runs", func() bool { return n.Status().State == "running" && n.Status().Hash == laptop.Status().Hash })
			}
			add(t, pi, 1, "7@1.0.0")
			add(t, laptop, 0, "0@1.0.0")

			must(0, errors.Join(laptop.Close(), bare.Close(), pi.Close()))
			add(t, start(t, config), 0, "7@1.0.0")
		})
	}
}

func TestAMembersOwnMigrationIsUndoneForTheFleetsRelease(t *testing.T) {
	owner := Access{Home: t.TempDir(), NoMDNS: true}
	newer := clicks("2.0.0", "")
	newer["app.lua"].Data = []byte(strings.Replace(string(newer["app.lua"].Data), "state =", `migrations = { ["2.0.0"] = {
		up = function(s) s.count = s.count * 100 end, down = function(s) s.count = s.count / 100 end } }, state =`, 1))
	pi := start(t, Config{Name: "pi", Join: must(Invite(owner, "", false)).Token, App: newer})
	add(t, pi, 500, "500@2.0.0")
	start(t, Config{Home: owner.Home, Name: "laptop", App: clicks("1.0.0", ""), Peers: pi.Status().Addrs})
	eventually(t, "the fleet's release runs", func() bool { return pi.Status().Version == "1.0.0" })
	add(t, pi, 0, "5@1.0.0")
}

func TestAHostsLargeHeapFailsNoRelease(t *testing.T) {
	heap := make([]byte, 1200<<20) // never touched, so it takes no real memory
	owner := Access{Home: t.TempDir(), NoMDNS: true}
	n := start(t, Config{Home: owner.Home, App: clicks("1.0.0", ""), Probation: 1500 * time.Millisecond})
	fleet := must(Connect(t.Context(), owner))
	defer fleet.Close()
	if _, err := fleet.Publish(t.Context(), must(BuildFS(t.Context(), clicks("1.1.0", ""))), Publishing{Wait: Wait{Healthy: true}}); err != nil {
		t.Error(err)
	}
	add(t, n, 1, "1@1.1.0")
	runtime.KeepAlive(heap)
}
