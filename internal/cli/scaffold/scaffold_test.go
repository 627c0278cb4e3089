package scaffold

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAnyFolderNameGivesAnAppThatBuilds(t *testing.T) {
	names := map[string]string{"my app": "my-app", "café 東京": "café-東京", "--": "app", strings.Repeat("é", 50): strings.Repeat("é", 32)}
	if runtime.GOOS == "linux" {
		names["a\"]] \\\n$(x)\xff"] = "a-x"
	}
	for folder, want := range names {
		dir := filepath.Join(t.TempDir(), "new", folder)
		_, err := Write(dir)
		must(t, err)
		release, err := access.Build(t.Context(), dir, nil)
		must(t, err)
		if got := release.Compare(nil); got.App != want || len(got.Files) != 1 || len(got.Warnings) > 0 {
			t.Errorf("%q gave %+v, want the app %q with one file", folder, got, want)
		}
	}
}

func TestNothingIsOverwritten(t *testing.T) {
	dir := t.TempDir()
	own := []string{".luarc.json", "main.lua"}
	for _, name := range own {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte("mine"), 0o600))
	}
	outcome, err := Write(dir)
	must(t, err)
	if !slices.Equal(outcome.Kept, own) || !slices.Equal(outcome.Created, []string{"types/devices.lua", "types/lua53.lua", "types/luat/spec.lua", "types/luat.lua"}) {
		t.Errorf("got %+v", outcome)
	}
	for _, name := range own {
		if content, _ := os.ReadFile(filepath.Join(dir, name)); string(content) != "mine" {
			t.Errorf("%s now holds %q", name, content)
		}
	}
	for _, path := range []string{"main.lua", "main.lua/below"} {
		if _, err := Write(filepath.Join(dir, path)); !errors.Is(err, fault.ErrBadInput) {
			t.Errorf("writing into %s gave %v", path, err)
		}
	}
}
