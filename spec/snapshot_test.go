//go:build !race

// The race detector adds nothing to programs that are built without it.

package spec

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestEachSnapshotPackageUpgradesTheOneBefore(t *testing.T) {
	t.Parallel()
	rig.Need(t, "git", "bash", "dpkg", "dpkg-deb")
	// An empty program stands in for luat-go, in a history of its own.
	checkout := rig.New(t).Machine("checkout")
	rig.Must(t, os.CopyFS(filepath.Join(checkout.Dir, "packaging"), os.DirFS(filepath.Join(rig.Root(), "packaging"))))
	checkout.Write("go.mod", "module example.com/empty\n")
	checkout.Write("cmd/luat-go/main.go", "package main\nfunc main() {}\n")
	checkout.Shell("mkdir docs; touch LICENSE README.md; git init -q")
	const commit = "git -c user.name=spec -c user.email=spec@example.com -c commit.gpgsign=false commit -q --allow-empty -m next;"

	previous := "0.0.0+gfffffff" // as the last release named its snapshots
	for _, step := range []string{
		commit, commit, "git tag v1.0.0-rc.1", commit, commit + "git tag v1.0.0", "for i in 1 2 3 4 5 6 7 8 9; do " + commit + " done", commit,
	} {
		checkout.Shell(step)
		version := checkout.Shell(`rm -rf dist; VERSION= DIST=dist BUILD_FLAGS= packaging/dist linux/` + runtime.GOARCH + ` >/dev/null; dpkg-deb --field dist/*.deb Version`)
		if err := exec.Command("dpkg", "--compare-versions", previous, "lt", version).Run(); err != nil {
			t.Errorf("%s does not upgrade %s: %v", version, previous, err)
		}
		previous = version
	}
	mentions(t, previous, "1.0.0+r10.g")
}
