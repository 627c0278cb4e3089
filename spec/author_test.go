package spec

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestInitWritesAnAppThatPassesItsSpecsAndRuns(t *testing.T) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	laptop.Fail(2, "luat-go init", "test")
	mentions(t, laptop.Do("init", `my "app"`), "app.lua", "app_spec.lua", ".luarc.json")
	result := laptop.Try("test")
	same(t, "the exit code", result.Code, 0)
	same(t, "the last line", result.Stdout[strings.LastIndex(strings.TrimSpace(result.Stdout), "\n")+1:], "2 passed\n")
	same(t, "stderr", result.Stderr, "")
	omits(t, laptop.Do("init", `my "app"`), "created")

	laptop.Run(`my "app"/app.lua`).Expect("my-app 1.0.0 runs on laptop")
	same(t, "the count", laptop.Call("laptop", "counter.add", "2"), "2")
}

func TestTestReportsFailures(t *testing.T) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	laptop.Write("a_spec.lua", `local spec = require "luat.spec"
spec.test("spins", function(fleet)
  fleet:publish{ ["app.lua"] = "return { version = '1.0.0', init = function() while true do end end }" }
  fleet:start("a")
end)
spec.test("differs", function() print("\27[2J") spec.equal({ n = 1 }, { n = 2 }) end)
spec.test("passes", function() print("hello") end)`)
	result := laptop.Fail(1, "1 passed, 2 failed", "test", "--timeout", "2s")
	mentions(t, result.Stdout, "a_spec.lua:4: ", "2s of real time", "app.lua:1", "a_spec.lua:6: at .n got 1, want 2")
	omits(t, result.Stdout, "\x1b")
	omits(t, result.Stdout, "hello")
	mentions(t, laptop.Do("test", "-v", "--run", "passes"), "spec: hello")

	var report struct {
		Failed int
		Tests  []struct{ Name, Error string }
	}
	rig.Must(t, json.Unmarshal([]byte(laptop.Fail(1, "", "test", "--json", "--run", "differs").Stdout), &report))
	same(t, "the report", fmt.Sprint(report), "{1 [{differs a_spec.lua:6: at .n got 1, want 2\nin {n = 1}}]}")

	laptop.Fail(2, "no test has", "test", "--run", "absent")
	laptop.Fail(2, "no flag", "test", "-test.v")
	laptop.Write("b_spec.lua", "if then")
	laptop.Fail(2, "b_spec.lua:1:", "test")
}

func TestTheExamplesPassTheirSpecs(t *testing.T) {
	t.Parallel()
	out := rig.New(t).Machine("laptop").Do("test", "--timeout", "1m", exampleFile("."))
	examples, err := os.ReadDir(exampleFile("."))
	rig.Must(t, err)
	for _, example := range examples {
		if example.IsDir() {
			mentions(t, out, example.Name()+"_spec.lua")
		}
	}
}

func TestTheSpecInTheManualPasses(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile(filepath.Join(rig.Root(), "docs", "testing.md"))
	rig.Must(t, err)
	laptop := rig.New(t).Machine("laptop")
	laptop.Do("init", "v1")
	app, err := os.ReadFile(filepath.Join(laptop.Dir, "v1", "app.lua"))
	rig.Must(t, err)
	laptop.Write("v2/app.lua", strings.Replace(string(app), "1.0.0", "2.0.0", 1))
	laptop.Write("spec/a_spec.lua", string(regexp.MustCompile("(?s)```lua\n(.*?)```").FindSubmatch(manual)[1]))
	mentions(t, laptop.Do("test", "spec"), "1 passed")
}

func TestTheSignageExampleUpdatesBetweenSlides(t *testing.T) {
	t.Parallel()
	browser, lobby := newPage(t), rig.New(t).Machine("lobby")
	free, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	rig.Must(t, free.Close())
	node := lobby.Run(exampleFile("signage/v1/app.lua"), "--set", "http="+free.Addr().String())
	lobby.AwaitVersion("1.0.0", "lobby")
	lobby.Call("lobby", "signage.put", "menu", `{"text": "<b>Soup</b>", "image": "sunrise.svg", "seconds": 2}`)
	browser.open("http://" + free.Addr().String())
	browser.awaitText("h1", "<b>Soup</b>")

	lobby.Do("publish", exampleFile("signage/v2/app.lua"))
	mentions(t, lobby.Call("lobby", "signage.plays"), `"menu":{"count":`)
	lobby.Call("lobby", "signage.put", "menu", `{"image": "waves.svg", "seconds": 1}`)
	browser.await(`image.src.endsWith("waves.svg") && image.naturalWidth > 0`, "true")
	browser.screenshot("signage", false)

	// The playlist stays, and now names an image that the release lacks.
	lobby.Call("lobby", "signage.put", "menu", `{"text": "Cake", "image": "waves.svg", "seconds": 1}`)
	browser.await("window.before = true", "true")
	lobby.Do("rollback")
	browser.await(`[window.before, heading.textContent, image.hidden, image.naturalWidth > 0]`, ",Cake,false,true")
	// A minute later, or after a restart, the node no longer has it.
	node.Stop()
	node.Again()
	browser.await(`[heading.textContent, image.hidden, image.naturalWidth > 0]`, "Cake,true,false")
}

func TestTheSensorsExampleOutlastsItsCollector(t *testing.T) {
	t.Parallel()
	rig.Need(t, "mkfifo")
	r := rig.New(t)
	base, shed := r.Machine("collector"), r.Machine("shed")
	collector := base.Run(exampleFile("sensors/v1/app.lua"))
	shed.Shell("mkfifo probe")
	sensor := shed.Run("--join", base.Invite(), "--set", "device=probe")
	base.AwaitVersion("1.0.0", "collector", "shed")
	shed.Shell(`printf 'noise\ntemperature 1\r\n' > probe`)
	base.AwaitCall(`{"shed/temperature":{"count":1,"last":1,"sum":1}}`, "collector", "readings.summary")

	collector.Kill()
	shed.Shell("echo temperature 2 > probe")
	shed.AwaitCall(`{"dropped":0,"sent":2,"skipped":1}`, "shed", "sensor.counts")
	shed.AwaitNode("shed", "the reading to be queued", func(s rig.Status) bool { return s.Queued > 0 })
	sensor.Stop()
	collector.Again()
	base.AwaitState(protocol.Running, "collector")
	base.Do("publish", exampleFile("sensors/v2/app.lua"))

	sensor.Again()
	base.AwaitVersion("2.0.0", "collector", "shed")
	shed.Shell("echo temperature 4 > probe")
	rig.Await(t, "all three readings", func() bool {
		return strings.Contains(base.Call("collector", "readings.summary"), `"last":4,"total":{"count":3,"sum":7}`)
	})
}

// buildExample builds a Go example as a module of its own, outside the checkout. The program lies beside its source.
func buildExample(t *testing.T, name string) string {
	t.Helper()
	dir := t.TempDir()
	rig.Must(t, os.CopyFS(dir, os.DirFS(exampleFile(name))))
	sums, err := os.ReadFile(filepath.Join(rig.Root(), "go.sum"))
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(filepath.Join(dir, "go.sum"), sums, 0o600))
	const module = "github.com/luat-go/luat-go"
	for _, args := range [][]string{
		{"mod", "init", "example.com/embedded"},
		{"mod", "edit", "-require", module + "@v0.0.0", "-replace", module + "=" + rig.Root()},
		{"build", "-mod=mod", "-o", "embedded"},
	} {
		command := exec.Command("go", args...)
		command.Dir, command.Env = dir, append(os.Environ(), "GOWORK=off")
		rig.Output(t, command)
	}
	return filepath.Join(dir, "embedded")
}

func TestTheEmbedExampleBuildsElsewhereAndTakesAnUpdate(t *testing.T) {
	// The example has the default settings, which include mDNS.
	r := rig.LAN(t)
	if r == nil {
		return
	}
	box := r.Machine("box")
	program := rig.Start(t, "embedded", box.Command(buildExample(t, "embed")))
	program.Expect("version 1.0.0 runs on box")
	mentions(t, box.Call("box", "machine.describe"), `"asked":1`, `"hostname":"box"`)

	app, err := os.ReadFile(exampleFile("embed/app/app.lua"))
	rig.Must(t, err)
	box.Do("publish", box.Write("app.lua", strings.Replace(string(app), "1.0.0", "1.1.0", 1)))
	program.Expect("version 1.1.0 runs on box")
	mentions(t, box.Call("box", "machine.describe"), `"asked":2`)

	r.Machine("stock").Run("--join", box.Invite())
	mentions(t, box.AwaitState(protocol.Failed, "stock").Error, `requires the host module "machine"`)
	program.Stop()
}
