package rig

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// lastRelease is the commit from which a fleet must be able to upgrade. .ci/run reads it from this line.
const lastRelease = "6670c433ae938eb9cf10b88bd301bcd71b0c90b7"

var errNoHistory = errors.New("needs git and the commit " + lastRelease[:7] + "; in a shallow clone, run git fetch --unshallow")

// LastRelease returns the path of the last release's program, for the Binary of a Rig or a Machine.
// It is built from the git history, and kept in the user's cache. Without that history the test is skipped.
func LastRelease(t testing.TB) string {
	t.Helper()
	program, err := BuildLastRelease()
	if errors.Is(err, errNoHistory) {
		t.Skip(err)
	}
	Must(t, err)
	return program
}

// BuildLastRelease is LastRelease for code that is not a test.
func BuildLastRelease() (string, error) { return buildLastRelease() }

var buildLastRelease = sync.OnceValues(func() (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	cache = filepath.Join(cache, "luat-go-releases", lastRelease)
	if _, err := os.Stat(programIn(cache)); err == nil {
		return programIn(cache), nil
	}
	archive, err := exec.Command("git", "-C", Root(), "archive", "--format=zip", lastRelease).Output()
	if err != nil {
		return "", fmt.Errorf("%w (%w)", errNoHistory, err)
	}
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return "", err
	}
	// Each process builds in a folder of its own, so the cache never holds half a program.
	source := filepath.Join(cache, fmt.Sprint("source-", os.Getpid()))
	defer os.RemoveAll(source)
	if err := os.CopyFS(source, files); err != nil {
		return "", err
	}
	if err := compile(source, programIn(source), "-race=false"); err != nil {
		return "", err
	}
	return programIn(cache), os.Rename(programIn(source), programIn(cache))
})
