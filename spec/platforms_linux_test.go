//go:build !race

// The race detector adds nothing to programs that are built without it.

package spec

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// doMainJobOn builds the Debian package of a target, and does the main job with its program under an emulator, if one is given.
func doMainJobOn(t *testing.T, target, architecture, emulator, platform string) {
	rig.Need(t, "make", "dpkg-deb")
	r := rig.LAN(t)
	if r == nil {
		return
	}
	dist := t.TempDir()
	inCheckout(t, "CGO_ENABLED=0", "make", "dist", "BUILD_FLAGS=", "VERSION=1.2.3", "DIST="+dist, "TARGETS=linux/"+target)
	t.Setenv("dist", dist)
	r.Shell(`dpkg-deb --extract "$dist/luat-go_1.2.3_` + architecture + `.deb" "$dist"`)
	r.Binary = filepath.Join(dist, "run")
	rig.Must(t, os.WriteFile(r.Binary, fmt.Appendf(nil, "#!/bin/sh\nexec %s \"$dist/usr/bin/luat-go\" \"$@\"\n", emulator), 0o755))

	mentions(t, r.Shell(`"$dist/run" --version`), platform+")")
	doMainJob(t, r)
}

func TestTheMainJobRunsIn32Bits(t *testing.T) {
	emulator := ""
	if runtime.GOARCH != "amd64" && runtime.GOARCH != "386" {
		emulator = "qemu-i386"
		rig.Need(t, emulator)
	}
	doMainJobOn(t, "386", "i386", emulator, "linux/386")
}

func TestTheMainJobRunsOnTheProcessorOfAPiZero(t *testing.T) {
	rig.Need(t, "qemu-arm")
	doMainJobOn(t, "armv6", "armhf", "qemu-arm -cpu arm1176", "linux/arm")
}

func TestTheMainJobRunsOnArm64(t *testing.T) {
	rig.Need(t, "qemu-aarch64")
	doMainJobOn(t, "arm64", "arm64", "qemu-aarch64 -cpu cortex-a53", "linux/arm64")
}
