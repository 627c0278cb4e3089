package rig

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

const binaryVariable = "LUAT_BINARY"

// Build compiles cmd/luat-go and puts its path in LUAT_BINARY, unless that is set already.
// Call it once, before any rig is made, and call remove at the end.
func Build() (remove func(), err error) {
	if given := os.Getenv(binaryVariable); given != "" {
		path, err := filepath.Abs(given)
		return func() {}, errors.Join(err, os.Setenv(binaryVariable, path))
	}
	dir, err := os.MkdirTemp("", "luat-rig-")
	if err != nil {
		return nil, err
	}
	remove = func() { _ = os.RemoveAll(dir) } // it is only scratch
	path := filepath.Join(dir, "luat-go")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	build := exec.Command("go", "build", "-buildvcs=false", "-o", path, "./cmd/luat-go")
	build.Dir = Root()
	if out, err := build.CombinedOutput(); err != nil {
		remove()
		return nil, fmt.Errorf("building luat-go: %w\n%s", err, out)
	}
	return remove, os.Setenv(binaryVariable, path)
}

// Binary returns the path of the program under test.
func Binary(t T) string {
	t.Helper()
	path := os.Getenv(binaryVariable)
	if path == "" {
		t.Fatalf("there is no binary to run; call rig.Build first, or set %s", binaryVariable)
	}
	// `go test` reuses a result until a file that the test looked at changes, and it does not see the build.
	for _, dir := range []string{"cmd", "internal", "luart", "scripts", "packaging"} {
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
