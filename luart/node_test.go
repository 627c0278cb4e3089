package luart

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/client"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func clicks(version, extra string) fstest.MapFS {
	return fstest.MapFS{"app.lua": {Data: fmt.Appendf(nil, `local luat = require "luat"
		return { name = "clicks", version = %q, state = { count = 0 }, init = function(self)
			luat.export("clicks", { add = function(_, n) self.count = self.count + n return self.count .. "@" .. self.version end })
			%s
		end }`, version, extra)}}
}

func start(t *testing.T, config Config) *Node {
	t.Helper()
	if config.Home == "" {
		config.Home = t.TempDir()
	}
	config.NoMDNS, config.Listen = true, "127.0.0.1:0"
	n, err := Start(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Close() })
	return n
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened: " + what)
		}
	}
}

func add(t *testing.T, n *Node, amount int, want string) {
	t.Helper()
	if got, err := n.Call(t.Context(), "clicks.add", amount); err != nil || got != want {
		t.Fatalf("got %v, %v; want %s", got, err, want)
	}
}

func verdicts(r Rollout) string {
	return strings.Join(convert(r.Nodes, func(n NodeRollout) string { return n.Verdict }), " ")
}

func TestAnEditReachesEveryNodeWithItsState(t *testing.T) {
	ctx, access := t.Context(), Access{Home: t.TempDir(), NoMDNS: true}
	laptop := start(t, Config{Home: access.Home, Name: "laptop", App: clicks("1.0.0", "")})
	piHome := t.TempDir()
	pi := start(t, Config{Home: piHome, Name: "pi", Join: must(Invite(access, "", false)).Token})
	eventually(t, "the joiner runs the app", func() bool { return pi.Status().State == "running" })
	add(t, pi, 5, "5@1.0.0")

	fleet := must(Connect(ctx, access))
	defer fleet.Close()
	rollout, err := fleet.Publish(ctx, must(BuildFS(ctx, clicks("1.1.0", `print("hello")`))), Publishing{Wait: Wait{Expect: 2}})
	if err != nil || verdicts(rollout) != "done done" {
		t.Fatalf("got %+v, %v", rollout, err)
	}
	if answers := must(fleet.Call(ctx, Receivers{All: true}, "clicks.add", 1)); len(answers) != 2 || string(answers[1].Result) != `"6@1.1.0"` {
		t.Fatalf("got %+v", answers)
	}

	rollout, err = fleet.Publish(ctx, must(BuildFS(ctx, clicks("1.2.0", `self.count = -1 error("boom")`))), Publishing{})
	if err == nil || errors.Is(err, ErrBadInput) || verdicts(rollout) != "failed failed" || rollout.Nodes[0].Why != "init: app.lua:4: boom" {
		t.Fatalf("got %+v, %v", rollout, err)
	}
	add(t, laptop, 0, "1@1.1.0")

	var log []string
	if err := fleet.Logs(ctx, LogQuery{Node: "pi"}, func(e LogEntry) { log = append(log, e.Message) }); err != nil ||
		!strings.Contains(strings.Join(log, "|"), "hello|updated|the release failed|hello") {
		t.Errorf("the log has %q, %v", log, err)
	}

	if err := errors.Join(laptop.Close(), pi.Close()); err != nil {
		t.Fatal(err)
	}
	pi = start(t, Config{Home: piHome, Name: "pi", App: clicks("1.0.0", "")})
	add(t, pi, 0, "6@1.1.0")
	if pi.Status().State != "failed" {
		t.Errorf("after a restart: %+v", pi.Status())
	}
}

func TestARollbackReportsItsProgress(t *testing.T) {
	ctx, owner := t.Context(), Access{Home: t.TempDir(), NoMDNS: true}
	n := start(t, Config{Home: owner.Home, App: clicks("1.0.0", "")})
	fleet := must(Connect(ctx, owner))
	defer fleet.Close()
	must(fleet.Publish(ctx, must(BuildFS(ctx, clicks("1.1.0", ""))), Publishing{}))
	var last Rollout
	rollout := must(fleet.Rollback(ctx, "", "", false, Wait{Progress: func(r Rollout) { last = r }}))
	if rollout.Version != "1.0.0" || verdicts(last) != "done" || fleet.Status(ctx)[0].Version != "1.0.0" {
		t.Errorf("got %+v, after the progress %+v", rollout, last)
	}
	add(t, n, 1, "1@1.0.0")
}

func TestBadInputLeavesTheHomeUntouched(t *testing.T) {
	for name, config := range map[string]Config{
		"no such file":   {File: "missing.lua"},
		"syntax":         {App: fstest.MapFS{"app.lua": {Data: []byte("return {")}}},
		"module":         {App: clicks("1.0.0", `require "nowhere"`)},
		"token":          {Join: "luat1abc"},
		"no fleet":       {},
		"name":           {App: clicks("1.0.0", ""), Name: "a\nb"},
		"not a function": {App: clicks("1.0.0", ""), Modules: map[string]Module{"m": Functions{"f": 1}}},
	} {
		config.Home, config.NoMDNS, config.Listen = filepath.Join(t.TempDir(), "home"), true, "127.0.0.1:0"
		if _, err := Start(t.Context(), config); !errors.Is(err, ErrBadInput) {
			t.Errorf("%s: got %v", name, err)
		}
		if _, err := os.Stat(config.Home); err == nil {
			t.Errorf("%s: the home was made", name)
		}
	}
}

func TestModulesAreRequiredAndAPanicIsOnlyAnError(t *testing.T) {
	app := fstest.MapFS{"kiosk/app.lua": {Data: []byte(`local luat = require "luat" local m = luat.host "m"
		return { version = "1.0.0", requires = { "m" }, init = function() luat.export("x", { div = function(_, a, b) return m.div(a, b) end }) end }`)}}
	if status := start(t, Config{App: app, Local: true}).Status(); !strings.Contains(status.Error, `requires the host module "m"`) {
		t.Errorf("got %+v", status)
	}
	n := start(t, Config{App: app, Local: true, Modules: map[string]Module{"m": Functions{"div": func(a, b int) int { return a / b }}}})
	_, err := n.Call(t.Context(), "x.div", 1, 0)
	if failure, ok := errors.AsType[*actor.Error](err); !ok || failure.Kind != actor.Raised {
		t.Errorf("got %v", err)
	}
	if got := must(n.Call(t.Context(), "x.div", 6, 3)); got != 2.0 || n.Status().App != "kiosk" || n.Status().Errors != 1 {
		t.Errorf("got %v from %+v", got, n.Status())
	}
}

func TestExitStopsTheNodeCleanlyWithItsCode(t *testing.T) {
	home := t.TempDir()
	for want := 1; want <= 2; want++ {
		n := start(t, Config{Home: home, App: clicks("1.0.0", `self.count = self.count + 1 os.exit(self.count)`)})
		if exit, ok := errors.AsType[*ExitError](n.Wait()); !ok || exit.Code != want {
			t.Fatalf("got %v, want code %d", n.Wait(), want)
		}
	}
}

func TestWatchPublishesEachGoodEdit(t *testing.T) {
	file := filepath.Join(t.TempDir(), "app.lua")
	save := func(data []byte) {
		if err := os.WriteFile(file, data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	save(clicks("1.0.0", "")["app.lua"].Data)
	n := start(t, Config{File: file, Watch: true})
	add(t, n, 1, "1@1.0.0")
	save([]byte("return {"))
	save(clicks("1.0.0", "self.count = self.count * 10")["app.lua"].Data)
	eventually(t, "the edit runs", func() bool { return n.Status().Swaps == 1 })
	add(t, n, 0, "10@1.0.0")
}

func TestTheEndOfTheContextStopsTheNode(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	n := must(Start(ctx, Config{App: clicks("1.0.0", `luat.spawn(function() while true do end end)`), Local: true, TurnLimit: 50 * time.Millisecond}))
	cancel()
	if err := n.Wait(); err != nil {
		t.Fatal(err)
	}
	if _, err := n.Call(t.Context(), "clicks.add", 1); err == nil {
		t.Error("a stopped node answered")
	}
}

func TestCheckRefusesBadSettingsWithoutStarting(t *testing.T) {
	for _, config := range []Config{{Listen: "pi:99999"}, {Listen: "a:b:c"}, {Peers: []string{"pi:port"}}, {Relay: "ftp://x"}, {Name: "\x1b"}, {Watch: true}} {
		if err := config.Check(); !errors.Is(err, ErrBadInput) {
			t.Errorf("%+v: got %v", config, err)
		}
	}
	if err := (Config{Listen: "7370", Peers: []string{"pi"}}).Check(); err != nil {
		t.Error(err)
	}
}

func TestACallsArgumentsArriveAsAModulesResultsWould(t *testing.T) {
	n := start(t, Config{Local: true, App: clicks("1.0.0", `luat.export("x", { show = function(_, ...) return luat.json.encode{ ... } end })`)})
	type reading struct {
		At time.Time `json:"at"`
	}
	got, err := n.Call(t.Context(), "x.show", reading{time.Unix(0, 0).UTC()}, 2*time.Second, json.Number("5"), []int{}, []any{nil})
	if want := `[{"at":"1970-01-01T00:00:00Z"},2,5,[],[null]]`; err != nil || got != want {
		t.Errorf("got %v, %v; want %s", got, err, want)
	}
	if _, err := n.Call(t.Context(), "x.show", 1, make(chan int)); !errors.Is(err, ErrBadInput) || !strings.Contains(err.Error(), "argument 2") {
		t.Errorf("a channel gave %v", err)
	}
}

func TestACallFindsAnExportThatHasJustBeenPublished(t *testing.T) {
	ctx, access := t.Context(), Access{Home: t.TempDir(), NoMDNS: true}
	start(t, Config{Home: access.Home, Name: "laptop", App: clicks("1.0.0", "")})
	pi := start(t, Config{Name: "pi", Join: must(Invite(access, "", false)).Token})
	eventually(t, "the joiner runs the app", func() bool { return pi.Status().State == "running" })
	fleet := must(Connect(ctx, access))
	defer fleet.Close()
	for i := range 10 {
		export := fmt.Sprint("new", i)
		app := clicks(fmt.Sprint(i+2, ".0.0"), fmt.Sprintf(`luat.export(%q, { get = function() return 1 end })`, export))
		must(fleet.Publish(ctx, must(BuildFS(ctx, app)), Publishing{Wait: Wait{Expect: 2}}))
		if answers, err := fleet.Call(ctx, Receivers{All: true}, export+".get"); len(answers) != 2 {
			t.Fatalf("got %+v, %v", answers, err)
		}
	}
}

func TestADryRunUsesThisHomesNodeAndExplainsWhatItFinds(t *testing.T) {
	ctx, access := t.Context(), Access{Home: t.TempDir(), NoMDNS: true}
	app := clicks("1.0.0", "")
	app["app.lua"].Data = bytes.Replace(app["app.lua"].Data, []byte("count = 0"), []byte("count = 0, spare = 1"), 1)
	laptop := start(t, Config{Home: access.Home, Name: "laptop", App: app})
	pi := start(t, Config{Name: "a-pi", Join: must(Invite(access, "", false)).Token})
	eventually(t, "the joiner runs the app", func() bool { return pi.Status().State == "running" })
	fleet := must(Connect(ctx, access))
	defer fleet.Close()
	got := must(fleet.fleet.Rehearse(ctx, must(BuildFS(ctx, clicks("1.1.0", ""))).built, nil, client.Publishing{})).Rehearsal
	if got.Node != "laptop" || fmt.Sprint(got.Unlisted) != "[spare]" {
		t.Errorf("got %+v", got)
	}
	_, err := fleet.fleet.Rehearse(ctx, must(BuildFS(ctx, clicks("1.1.0", `local _ = luat.host("gpio").read().pin`))).built, nil, client.Publishing{})
	if err == nil || !strings.Contains(err.Error(), `module "gpio" return nothing in a rehearsal`) {
		t.Errorf("got %v", err)
	}
	if err := laptop.Close(); err != nil || laptop.Status().State != "offline" {
		t.Errorf("after Close: %v, %s", err, laptop.Status().State)
	}
}
