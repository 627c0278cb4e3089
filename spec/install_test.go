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

// inCheckout runs a build tool that must succeed, however long that takes.
func inCheckout(t *testing.T, variable string, line ...string) string {
	t.Helper()
	command := exec.Command(line[0], line[1:]...)
	command.Dir, command.Env = rig.Root(), append(os.Environ(), variable)
	return rig.Output(t, command)
}

func TestThePackageInstallsAndDoesTheMainJob(t *testing.T) {
	rig.Need(t, "make", "dpkg", "dpkg-deb", "sha256sum")
	r := rig.LAN(t)
	if r == nil {
		return
	}
	dist, system := t.TempDir(), t.TempDir()
	arch := runtime.GOARCH
	if arch == "arm" {
		arch = "armv6"
	}
	// With the settings of this test run, the packages come from the build cache.
	cgo := inCheckout(t, "GOFLAGS=", "go", "env", "CGO_ENABLED")
	inCheckout(t, "CGO_ENABLED="+cgo, "make", "dist", "BUILD_FLAGS=", "VERSION=v1.2.3-rc.1", "DIST="+dist, "TARGETS=linux/"+arch)

	t.Setenv("dist", dist)
	t.Setenv("system", system)
	checked := r.Shell(`cd "$dist"; sha256sum --check SHA256SUMS`)
	mentions(t, checked, ".tar.gz: OK", ".deb: OK")
	r.Shell(`mkdir -p "$system/db/updates" "$system/db/info" "$system/unpacked"; : > "$system/db/status"
		PATH=$PATH:/usr/sbin:/sbin dpkg --instdir="$system" --admindir="$system/db" --log=/dev/null --install "$dist"/*.deb
		tar -C "$system/unpacked" --no-same-owner -xzf "$dist"/*.tar.gz
		cmp "$system"/unpacked/*/luat-go "$system/usr/bin/luat-go"`)
	mentions(t, r.Shell(`dpkg --admindir="$system/db" --status luat-go`), "install ok installed", "Version: 1.2.3~rc.1")
	mentions(t, r.Shell(`cat "$system/usr/share/doc/luat-go/copyright"`), "The luat-go authors", "gopher-lua")

	r.Binary = filepath.Join(system, "usr", "bin", "luat-go")
	mentions(t, r.Shell(`"$system/usr/bin/luat-go" --version`), "luat-go 1.2.3-rc.1 ")
	doMainJob(t, r)
}

func TestGoInstallGivesAWorkingCommand(t *testing.T) {
	t.Parallel()
	r, bin := rig.New(t), t.TempDir()
	inCheckout(t, "GOBIN="+bin, "go", "install", "./cmd/luat-go")
	r.Binary = filepath.Join(bin, "luat-go")

	c := startPairOn(r, tally("1.0.0"))

	mentions(t, c.laptop.Do("--version"), "luat-go ")
	same(t, "pi's version", publishFrom(t, c.laptop, tally("1.1.0")).Node("pi").Version, "1.1.0")
}
