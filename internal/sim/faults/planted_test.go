//go:build !race

// The race detector would not see into the binary that this test builds.

package faults

import (
	"cmp"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// plantedBug is a wrong body for one function of the product.
type plantedBug struct {
	name                string
	dir, function, body string
	promise             string // the one that it breaks
	seed                int    // one that is known to catch it
}

var plantedBugs = []plantedBug{
	{
		name: "a durable message leaves before its sender's checkpoint", promise: "durable", seed: 54,
		dir: "actor/internal/delivery", function: "mayLeave", body: "return true",
	},
	{
		name: "a sender forgets a durable message before its receiver's checkpoint", promise: "durable", seed: 12,
		dir: "actor/internal/delivery", function: "mayForget", body: "return true",
	},
	{
		name: "ordinary messages are sent again to a node that crashed", promise: "once", seed: 24,
		dir: "actor/internal/delivery", function: "mayResendAfterCrash", body: "return true",
	},
	{
		name: "durable messages from a release that failed or was rolled back are refused", promise: "settled", seed: 25,
		dir: "actor", function: "versionMirror.mayHold", body: "if v.expect != nil { return v.expect(e.Version) }",
	},
	{
		name: "an answer leaves before its change is saved", promise: "answered", seed: 1,
		dir: "actor", function: "gate.holds", body: "return false",
	},
	{
		name: "an answer leaves before the disk is synced", promise: "answered", seed: 209,
		dir: "internal/storage/store", function: "ram.commit", body: "sync = false",
	},
	{
		name: "a node that goes back skips the down migrations", promise: "state", seed: 2,
		dir: "internal/release/rollout", function: "Start.Keeps", body: "return len(had.Steps), len(had.Steps)",
	},
	{
		name: "a key that the next version does not list is dropped", promise: "answered", seed: 31,
		dir: "internal/lua/luaapp", function: "predecessor.sort",
		body: `p.behind = luaval.NewTable(); luavm.Each(p.self, func(key, value lua.LValue) bool {
			if !has(app.hooks.defaults, key) { luavm.Set(p.behind, key, value) }; return true }); return`,
	},
	{
		name: "a node goes back past a missing down although work was confirmed", promise: "answered", seed: 30,
		dir: "internal/release", function: "Migrated.ConfirmedSince", body: "return false",
	},
	{
		name: "a rival's migration is taken for the node's own", promise: "state", seed: 427,
		dir: "internal/release/rollout", function: "Start.inLine", body: "return true",
	},
	{
		name: "a handler that always fails passes probation", promise: "convergence", seed: 31,
		dir: "internal/node", function: "instance.handlerEnded", body: "return",
	},
	{
		name: "a durable message whose handler fails is dropped", promise: "durable", seed: 20,
		dir: "actor", function: "deadLetters.add", body: "return",
	},
	{
		name: "forget drops the durable messages for a machine that was replaced", promise: "durable", seed: 7,
		dir: "actor", function: "System.handOver", body: "for _, e := range s.sessions.durable(p) { s.sessions.remove(e) }; return",
	},
	{
		name: "a node forgets whom the owner has revoked", promise: "revocation", seed: 34,
		dir: "internal/release/catalog", function: "Catalog.revoke", body: "return revocations.Newer(trust.Revocations{})",
	},
	{
		name: "signatures go unchecked", promise: "signed code", seed: 17,
		dir: "internal/trust", function: "Fleet.verify", body: "return nil",
	},
	{
		name: "a node does not wait for its wave", promise: "wave", seed: 1,
		dir: "internal/release/rollout", function: "Record.Goal", body: "fleet.Progress.Wave = fleet.Wave",
	},
	{
		name: "a node ignores a halt", promise: "halt", seed: 22,
		dir: "internal/release/rollout", function: "Record.Goal", body: "if fleet.Progress.Halted() { fleet.Progress = release.Progress{Wave: fleet.Wave} }",
	},
	{
		name: "a node tells nobody that it has passed", promise: "waves end", seed: 11,
		dir: "internal/release/rollout", function: "State.Fact", body: "return fact, false",
	},
	{
		name: "a pinned node updates", promise: "pin", seed: 1,
		dir: "internal/release/rollout", function: "Record.Goal", body: "fleet.Pinned = false",
	},
}

const (
	bugVariable = "LUAT_PLANTED_BUG"
	// A seed does not fix the order of goroutines, so the known one may miss. Then those after it are tried.
	mostSeeds = 200
)

// TestPlantedBugs shows that the simulator can fail, and for the right reason.
func TestPlantedBugs(t *testing.T) {
	simulator := buildWithBugs(t)
	for _, bug := range plantedBugs {
		t.Run(bug.name, func(t *testing.T) {
			run := func(planted string, seed int) ([]byte, error) {
				command := exec.CommandContext(t.Context(), simulator, "-test.run=^TestFleets$", "-seeds=1", fmt.Sprint("-first=", seed))
				command.Env = append(os.Environ(), bugVariable+"="+planted)
				return command.CombinedOutput()
			}
			violation := regexp.MustCompile(`broken promise \(` + bug.promise + `\).*`)
			for seed := bug.seed; seed < bug.seed+mostSeeds; seed++ {
				output, err := run(bug.name, seed)
				if err == nil || !violation.Match(output) {
					continue
				}
				t.Logf("seed %d: %s", seed, violation.Find(output))
				if output, err = run("", seed); err != nil {
					t.Fatalf("the seed fails without the bug too: %v\n%s", err, output)
				}
				return
			}
			t.Fatalf("none of %d seeds caught it", mostSeeds)
		})
	}
}

// buildWithBugs builds this package's tests once, through an overlay that leaves the source alone.
// Each bug is in the binary, and is on while bugVariable holds its name.
func buildWithBugs(t *testing.T) string {
	scratch, overlay := t.TempDir(), map[string]string{}
	replace := func(path, source string) {
		if overlay[path] == "" {
			overlay[path] = filepath.Join(scratch, fmt.Sprint(len(overlay), ".go"))
		}
		rig.Must(t, os.WriteFile(overlay[path], []byte(source), 0o600))
	}
	for _, bug := range plantedBugs {
		dir, found := filepath.Join(rig.Root(), bug.dir), false
		for _, path := range must(filepath.Glob(filepath.Join(dir, "*.go"))) {
			source := string(must(os.ReadFile(cmp.Or(overlay[path], path))))
			fileSet := token.NewFileSet()
			file := must(parser.ParseFile(fileSet, path, source, parser.SkipObjectResolution))
			function := findFunction(file, bug.function)
			if function == nil || strings.HasSuffix(path, "_test.go") {
				continue
			}
			found = true
			at := fileSet.Position(function.Body.Lbrace).Offset + 1
			replace(path, fmt.Sprintf("%s if plantedBug == %q { %s };%s", source[:at], bug.name, bug.body, source[at:]))
			replace(filepath.Join(dir, "planted_bug.go"), fmt.Sprintf(`package %s; import "os"; var plantedBug = os.Getenv(%q)`, file.Name, bugVariable))
		}
		if !found {
			t.Fatalf("%s has no function %s; plant %q in the one that took its place", bug.dir, bug.function, bug.name)
		}
	}
	listing, simulator := filepath.Join(scratch, "overlay.json"), filepath.Join(scratch, "simulator.exe")
	rig.Must(t, os.WriteFile(listing, must(json.Marshal(map[string]any{"Replace": overlay})), 0o600))
	rig.Output(t, exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-overlay", listing, "-o", simulator, "."))
	return simulator
}

// findFunction takes a name such as "mayLeave", or "Catalog.revoke" for a method.
func findFunction(file *ast.File, name string) *ast.FuncDecl {
	for _, declaration := range file.Decls {
		function, ok := declaration.(*ast.FuncDecl)
		if !ok {
			continue
		}
		declared := function.Name.Name
		if function.Recv != nil {
			declared = strings.TrimPrefix(types.ExprString(function.Recv.List[0].Type), "*") + "." + declared
		}
		if declared == name {
			return function
		}
	}
	return nil
}
