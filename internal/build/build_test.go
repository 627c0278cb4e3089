package build

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

func buildOf(t *testing.T, fsys fs.FS) (Result, error) { return Build(t.Context(), must(FS(fsys))) }

func TestTheEntryFileIsFound(t *testing.T) {
	for want, fsys := range map[string]fs.FS{
		"app.lua app":       files("app.lua", "", "main.lua", ""),
		"main.lua app":      files("init.lua", "", "main.lua", ""),
		"clicks.lua clicks": files("clicks.lua", "", "notes.txt", ""),
		"init.lua my sign":  files("apps/my sign/init.lua", "", "apps/my sign/lib.lua", ""),
	} {
		if source := must(FS(fsys)); source.Entry+" "+source.Name != want {
			t.Errorf("got %s %s, want %s", source.Entry, source.Name, want)
		}
	}
	_, err := FS(files("a.lua", "", "b.lua", ""))
	wantError(t, err, "name the entry file")
}

func TestAFolderOnDiskStandsForItsEntryFile(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "my sign")
	if err := os.CopyFS(dir, files("main.lua", "", "other.lua", "")); err != nil {
		t.Fatal(err)
	}
	for file, want := range map[string]string{"": "main.lua my sign", "other.lua": "other.lua other"} {
		if source := must(File(filepath.Join(dir, file))); source.Entry+" "+source.Name != want || source.Dir != dir {
			t.Errorf("%q gave %+v", file, source)
		}
	}
	if _, err := File(filepath.Join(dir, "absent.lua")); !errors.Is(err, fault.ErrBadInput) {
		t.Errorf("a missing file gave %v", err)
	}
}

func TestBuildReadsTheAppTable(t *testing.T) {
	built := must(buildOf(t, files(
		"app.lua", `require("lib" .. ".computed")
			local nothing = function() end
			return { name = "till", version = "2.0.0", files = { "www" }, requires = { "scale", "gpio", "scale" },
				migrations = { ["2.0.0"] = { up = nothing }, ["1.1.0"] = { up = nothing, down = nothing } } }`,
		"lib/computed.lua", `function later() return require "gone" end`, "unused.lua", "", "www/a.html", "",
	)))
	wantPaths(t, built.Bundle, "app.lua", "lib/computed.lua", "www/a.html")
	c := built.Content
	if got, want := fmt.Sprint(c.App, " ", c.Version, c.Requires, c.Migrations), "till 2.0.0 [gpio scale] [{1.1.0 true} {2.0.0 false}]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if len(built.Warnings) != 1 || !strings.Contains(built.Warnings[0], `lib/computed.lua:1: module "gone" not found`) {
		t.Errorf("warned of %q", built.Warnings)
	}
}

func TestAMigrationOfASharedMapNeedsANewNodeAndLeavesTheStateAlone(t *testing.T) {
	built := must(buildOf(t, files("app.lua", `return { version = "2.0.0", migrations = { ["2.0.0"] = { shared = { loans = { up = tostring } } } } }`)))
	c := built.Content
	if got, want := fmt.Sprint(c.Runtime, c.Migrations, c.Shared), "2 [] [{loans 2.0.0 false}]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if len(built.Warnings) != 1 || !strings.Contains(built.Warnings[0], `the map "loans" to 2.0.0 has no down function`) {
		t.Errorf("warned of %q", built.Warnings)
	}
}

func TestAFailedBuildIsBadInputAndSaysWhatToWatch(t *testing.T) {
	for code, want := range map[string]string{
		"\nreturn return":                                    "app.lua:2",
		`error("at the top")`:                                "at the top",
		`return { version = "soon" }`:                        "soon",
		`return { version = "1.0.0", files = { "absent" } }`: "matches no file",
	} {
		built, err := buildOf(t, files("app.lua", code))
		wantError(t, err, want)
		if !errors.Is(err, fault.ErrBadInput) || !slices.Contains(built.Watched, "app.lua") {
			t.Errorf("%q gave %v, watching %q", code, err, built.Watched)
		}
	}
}

func TestACancelledBuildIsNotBadInput(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Build(ctx, must(FS(files("app.lua", "return {}")))); !errors.Is(err, context.Canceled) || errors.Is(err, fault.ErrBadInput) {
		t.Errorf("got %v", err)
	}
}

func TestCompileReusesUnchangedModules(t *testing.T) {
	blobs := store.NewMemory()
	defer blobs.Close()
	compile := func(version string, earlier *Compiled) *Compiled {
		built := must(buildOf(t, files("app.lua", `require "lib"; return { files = { "a.txt" }, version = "`+version+`" }`, "lib.lua", "", "a.txt", "text")))
		if err := Import(blobs, built.Bundle); err != nil {
			t.Fatal(err)
		}
		return must(Compile(blobs, built.Hash, earlier))
	}
	first := compile("1.0.0", nil)
	old, next := first.Program(), compile("1.1.0", first).Program()
	if lib := must(next.Module("lib")); lib == nil || lib != must(old.Module("lib")) || next.Entry == old.Entry {
		t.Error("want the same chunk for lib.lua, and another for app.lua")
	}
	if must(next.Module("absent")) != nil {
		t.Error("an absent module has a chunk")
	}
	if got := must(os.ReadFile(must(first.Path("./a.txt")))); string(got) != "text" {
		t.Errorf("the asset reads %q", got)
	}
	if _, _, err := first.Open("b.txt"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an absent asset gave %v", err)
	}
	if _, err := Compile(blobs, blob.Hash{}, nil); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("an absent release gave %v", err)
	}
}

func TestOnlyANewFieldNeedsRuntimeLevel2(t *testing.T) {
	for field, want := range map[string]int{`state = { till = setmetatable({}, {}) }`: 1, `metatables = { Till = {} }`: 2, `sync = false`: 2} {
		if got := must(buildOf(t, files("app.lua", `return { version = "1.0.0", `+field+` }`))).Content.Runtime; got != want {
			t.Errorf("%s: got %d", field, got)
		}
	}
}
