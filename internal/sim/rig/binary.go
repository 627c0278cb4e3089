package rig

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
)

// BinaryVariable names the environment variable that holds the path of the program under test.
const BinaryVariable = "LUAT_BINARY"

// Build compiles cmd/luat-go with these flags and puts its path in LUAT_BINARY, unless that is set already.
// The program has the race detector if the caller has. Call Build before any rig is made, and remove at the end.
func Build(flags ...string) (remove func(), err error) {
	if given := os.Getenv(BinaryVariable); given != "" {
		path, err := filepath.Abs(given)
		return func() {}, errors.Join(err, os.Setenv(BinaryVariable, path))
	}
	dir, err := os.MkdirTemp("", "luat-rig-")
	if err != nil {
		return nil, err
	}
	remove = func() { _ = os.RemoveAll(dir) } // it is only scratch
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		flags = append(flags, "-race")
	}
	if err := compile(Root(), programIn(dir), flags...); err != nil {
		remove()
		return nil, err
	}
	return remove, os.Setenv(BinaryVariable, programIn(dir))
}

func programIn(dir string) string {
	if runtime.GOOS == "windows" {
		return filepath.Join(dir, "luat-go.exe")
	}
	return filepath.Join(dir, "luat-go")
}

func compile(source, program string, flags ...string) error {
	build := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false", "-o", program}, flags, []string{"./cmd/luat-go"})...)
	build.Dir = source
	if slices.Contains(flags, "-race") {
		build.Env = append(os.Environ(), "CGO_ENABLED=1")
	}
	if out, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("building luat-go: %w\n%s", err, out)
	}
	return nil
}

// Binary returns the path of the program under test.
func Binary(t T) string {
	t.Helper()
	path := os.Getenv(BinaryVariable)
	if path == "" {
		t.Fatalf("there is no binary to run; call rig.Build first, or set %s", BinaryVariable)
	}
	// `go test` reuses a result until a file that the test looked at changes, and it does not see the build.
	for _, dir := range []string{"actor", "cmd", "crdt", "discovery", "internal", "luart", "scripts", "packaging"} {
		_ = filepath.WalkDir(filepath.Join(Root(), dir), func(string, fs.DirEntry, error) error { return nil }) // it only looks
	}
	return path
}

// Root returns the folder of the checkout that holds the working directory.
func Root() string {
	dir, _ := os.Getwd() // on failure the result is ".", and its user says what is missing
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	return "."
}
