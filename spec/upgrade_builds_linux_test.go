//go:build !race

// The race detector adds nothing to programs that are built without it.

package spec

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/luat-go/luat-go/internal/release/upgrade/executable"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

// placeholder is the version of the one build for each platform. Each other build is a copy with other bytes in its place.
const placeholder = "9.9.9+placeholder"

var builds = struct {
	sync.Mutex
	byArch map[string][]byte
}{byArch: map[string][]byte{}}

// compiled returns a stripped luat-go with the faults of testdata/faulty.
func compiled(t *testing.T, arch string) []byte {
	builds.Lock()
	defer builds.Unlock()
	if builds.byArch[arch] != nil {
		return builds.byArch[arch]
	}
	dir, in := t.TempDir(), func(path string) string { return filepath.Join(rig.Root(), path) }
	config, err := os.ReadFile(in("luart/config.go"))
	rig.Must(t, err)
	same(t, "the places for the faults in luart/config.go", bytes.Count(config, []byte("return settings\n")), 1)
	rig.Must(t, os.WriteFile(filepath.Join(dir, "config.go"), bytes.Replace(config, []byte("return settings\n"), []byte("return faulty(settings)\n"), 1), 0o600))
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {
		in("cmd/luat-go/faulty.go"): in("spec/testdata/faulty/main.go"), in("luart/faulty.go"): in("spec/testdata/faulty/luart.go"),
		in("luart/config.go"): filepath.Join(dir, "config.go"),
	}})
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(filepath.Join(dir, "overlay"), overlay, 0o600))
	build := exec.Command("go", "build", "-overlay", filepath.Join(dir, "overlay"), "-ldflags=-s -w -X main.version="+placeholder, "-o", dir, "./cmd/luat-go")
	build.Dir, build.Env = rig.Root(), append(os.Environ(), "CGO_ENABLED=0", "GOARCH="+arch)
	rig.Output(t, build)
	builds.byArch[arch], err = os.ReadFile(filepath.Join(dir, "luat-go"))
	rig.Must(t, err)
	return builds.byArch[arch]
}

// padded makes a version as long as the placeholder. Its build metadata may name a fault.
func padded(version string) string {
	if !strings.Contains(version, "+") {
		version += "+"
	}
	return version + strings.Repeat("-", len(placeholder)-len(version))
}

// build saves a luat-go of that version for this machine, and returns its path.
func build(t *testing.T, version string, edits ...func(program []byte)) string {
	return buildFor(t, runtime.GOARCH, version, edits...)
}

func buildFor(t *testing.T, arch, version string, edits ...func(program []byte)) string {
	program := bytes.ReplaceAll(compiled(t, arch), []byte(placeholder), []byte(padded(version)))
	for _, edit := range edits {
		edit(program)
	}
	path := filepath.Join(t.TempDir(), "luat-go")
	// A process that another test forks would inherit a file that is open for writing, which then cannot be run.
	write := exec.Command("sh", "-c", `cat > "$0" && chmod +x "$0"`, path)
	write.Stdin = bytes.NewReader(program)
	rig.Output(t, write)
	return path
}

// forNoProcessor changes the ELF header's machine.
func forNoProcessor(program []byte) { program[18], program[19] = 0, 0 }

// withNextStoreFormat changes only what the stamp says.
func withNextStoreFormat(program []byte) {
	magic := binary.NativeEndian.AppendUint64(binary.NativeEndian.AppendUint64(nil, executable.Magic1), executable.Magic2)
	program[bytes.LastIndex(program, magic)+len(magic)+8]++
}

type runtimeStatus struct {
	Name    string
	State   string
	Runtime struct{ Version, Arch string }
	Upgrade struct{ Stage, Reason string }
}

// awaitRuntime waits until the node runs its app under that version, at that stage of an upgrade.
func awaitRuntime(t *testing.T, from *rig.Machine, node, version, stage string) (found runtimeStatus) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Logf("the last status of %s: %+v", node, found)
		}
	}()
	rig.Await(t, fmt.Sprintf("%s to run luat-go %s, at the stage %q", node, version, stage), func() bool {
		var fleet struct{ Nodes []runtimeStatus }
		_ = json.Unmarshal([]byte(from.Try("status", "--json").Stdout), &fleet) // nobody may be in reach
		if at := slices.IndexFunc(fleet.Nodes, func(s runtimeStatus) bool { return s.Name == node }); at >= 0 {
			found = fleet.Nodes[at]
		}
		return found.State == "running" && found.Runtime.Version == padded(version) && found.Upgrade.Stage == stage
	})
	return found
}

// startUpgradable is startPair with luat-go 1.0.0 installed, once the app has passed its probation.
func startUpgradable(t *testing.T, source, probation string) *pair {
	t.Helper()
	t.Parallel()
	r := rig.New(t)
	r.Binary, r.RunFlags = build(t, "1.0.0"), []string{"--probation", probation}
	return startPairOn(r, source)
}

func keptBinaries(t *testing.T, m *rig.Machine) []string {
	paths, err := filepath.Glob(filepath.Join(m.Home, "*", "*", "nodes", "*", "binaries", "*", "*"))
	rig.Must(t, err)
	return paths
}
