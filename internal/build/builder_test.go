package build

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/iotest"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

// files takes paths and texts in turn.
func files(pairs ...string) fstest.MapFS {
	fsys := fstest.MapFS{}
	for pair := range slices.Chunk(pairs, 2) {
		fsys[pair[0]] = &fstest.MapFile{Data: []byte(pair[1])}
	}
	return fsys
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func builderOf(fsys fs.FS) *builder { return newBuilder(Source{FS: fsys, Entry: "app.lua"}) }

var clicks = release.Content{App: "clicks", Version: must(crdt.ParseVersion("1.0.0"))}

func wantPaths(t *testing.T, bundle *release.Bundle, want ...string) {
	t.Helper()
	var got []string
	for _, file := range bundle.Content.Files {
		got = append(got, file.Path)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the release holds %q, want %q", got, want)
	}
}

func read(bundle *release.Bundle, hash blob.Hash) []byte {
	file, _, err := bundle.Open(hash)
	defer must(file, err).Close()
	return must(io.ReadAll(file))
}

func TestAReleaseHoldsWhatIsRequiredAndNothingElse(t *testing.T) {
	builder := builderOf(files(
		"app.lua", `require "luat"; pcall(require, "absent"); return function() require "lib.a" end`,
		"lib/a.lua", `require "b"`, "b/init.lua", `require "lib.a"`, "computed.lua", "", "secret.lua", "", "notes.txt", "",
	))
	if _, _, err := builder.module("computed"); err != nil {
		t.Fatal(err)
	}
	bundle := must(builder.finish(clicks, nil))
	wantPaths(t, bundle, "app.lua", "b/init.lua", "computed.lua", "lib/a.lua")
	if file, _ := bundle.Content.Module("b"); file.Path != "b/init.lua" {
		t.Errorf("module b is %q", file.Path)
	}
	if got := must(release.ParseContent(read(bundle, bundle.Hash))); !reflect.DeepEqual(got, bundle.Content) {
		t.Errorf("the index reads back as %+v", got)
	}
	if _, _, err := bundle.Open(blob.Hash{}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an unknown hash gives %v", err)
	}
}

func TestAMissingModuleIsNamedAndWatched(t *testing.T) {
	builder := builderOf(files("app.lua", "\nrequire 'lib.util'", "assets/deep/a.png", ""))
	_, err := builder.finish(clicks, []string{"assets/**/*.png"})
	wantError(t, err, `app.lua:2: module "lib.util" not found`, "lib/util.lua and lib/util/init.lua")
	want := []string{"app.lua", "assets", "assets/deep", "assets/deep/a.png", "lib/util.lua", "lib/util/init.lua"}
	if got := slices.Sorted(maps.Keys(builder.folder.looked)); !slices.Equal(got, want) {
		t.Errorf("watching %q, want %q", got, want)
	}
}

func TestOnlyAModuleThatIsSureToBeNeededMustBeThere(t *testing.T) {
	const refused, warned, silent = "refused", "warned", "silent"
	for _, c := range [][3]string{
		{`return { init = function() require "gone" end }`, ``, refused},
		{`return { init = function() require "lib" end }`, `local gone = require "gone"`, refused},
		{`require "lib"`, `function use_lpeg() return require "gone" end`, warned},
		{`if later then require "lib" end`, `require "gone"`, warned},
		{`if jit then require "gone" end`, ``, silent},
		{`local ldexp = math.ldexp or require("gone").ldexp`, ``, silent},
		{`pcall(function() return require "gone" end)`, ``, silent},
		{`package.preload.gone = function() end; require "gone"`, ``, silent},
	} {
		builder, got := builderOf(files("app.lua", c[0], "lib.lua", c[1])), silent
		if _, err := builder.finish(clicks, nil); err != nil {
			got = refused
		} else if len(builder.warnings) > 0 {
			got = warned
		}
		if got != c[2] {
			t.Errorf("%q: %s", c, got)
		}
	}
}

func TestGlobs(t *testing.T) {
	fsys := files("app.lua", "", ".env", "", "photo [1].jpg", "", "www/a.html", "", "www/a.html~", "", "www/#a.html#", "",
		"www/.git/config", "", "www/css/b.css", "", "broken/x.lua", "return return")
	for glob, want := range map[string][]string{
		"www":             {"app.lua", "www/a.html", "www/css/b.css"},
		"./www/":          {"app.lua", "www/a.html", "www/css/b.css"},
		"www/**":          {"app.lua", "www/a.html", "www/css/b.css"},
		"**/*.{css,html}": {"app.lua", "www/a.html", "www/css/b.css"},
		"www/*.html*":     {"app.lua", "www/a.html"},
		".env":            {".env", "app.lua"},
		"photo [1].jpg":   {"app.lua", "photo [1].jpg"},
	} {
		wantPaths(t, must(builderOf(fsys).finish(clicks, []string{glob, glob})), want...)
	}
	for glob, want := range map[string]string{
		"*.png": "matches no file", "**/config": "matches no file", "../x": "not inside", "/etc": "not inside", "": "not inside",
		`www\a.html`: "separate folders with /", "www/[": "not a glob", "broken": "broken/x.lua",
	} {
		_, err := builderOf(fsys).finish(clicks, []string{glob})
		wantError(t, err, want)
	}
}

func TestLinksAreFollowedButNotInCircles(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, files("app.lua", "", "www/a", "", "elsewhere/b", "")); err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(os.Symlink(".", filepath.Join(dir, "www/loop")), os.Symlink("../elsewhere", filepath.Join(dir, "www/more"))); err != nil {
		t.Skip("needs symbolic links:", err)
	}
	for _, glob := range []string{"www", "www/**/?"} {
		wantPaths(t, must(builderOf(os.DirFS(dir)).finish(clicks, []string{glob})), "app.lua", "www/a", "www/more/b")
	}
}

func TestLuaIsStoredDecodedAndAssetsAsTheyAre(t *testing.T) {
	clean := must(builderOf(files("app.lua", "local a\nreturn a\n", "a.txt", "x\r\n")).finish(clicks, []string{"a.txt"}))
	saved := must(builderOf(files("app.lua", "\ufefflocal a\r\nreturn a\r\n", "a.txt", "x\r\n")).finish(clicks, []string{"a.txt"}))
	if clean.Hash != saved.Hash {
		t.Error("a BOM and CRLF made another release")
	}
	if got := read(saved, saved.Content.Files[0].Hash); string(got) != "x\r\n" {
		t.Errorf("the asset reads %q", got)
	}
}

func TestWhatWasEvaluatedIsWhatIsReleased(t *testing.T) {
	fsys := files("app.lua", "return 1", "a.txt", "x")
	builder := builderOf(fsys)
	must(builder.addLua("app.lua"))
	fsys["app.lua"].Data = []byte("return 2")
	bundle := must(builder.finish(clicks, []string{"a.txt"}))
	if got := read(bundle, bundle.Content.Files[1].Hash); string(got) != "return 1" {
		t.Errorf("the release holds %q", got)
	}
	fsys["a.txt"].Data = nil
	_, _, err := bundle.Open(bundle.Content.Files[0].Hash)
	wantError(t, err, "a.txt changed")
}

func TestAssetsOfAnArchiveCanSeek(t *testing.T) {
	var archive bytes.Buffer
	writer := zip.NewWriter(&archive)
	if err := errors.Join(writer.AddFS(files("app.lua", "", "a.txt", "some content")), writer.Close()); err != nil {
		t.Fatal(err)
	}
	bundle := must(builderOf(must(zip.NewReader(bytes.NewReader(archive.Bytes()), int64(archive.Len())))).finish(clicks, []string{"a.txt"}))
	file, _, err := bundle.Open(bundle.Content.Files[0].Hash)
	defer must(file, err).Close()
	if err := iotest.TestReader(file, []byte("some content")); err != nil {
		t.Error(err)
	}
}

func TestLimitsAreRefused(t *testing.T) {
	large, many := files("app.lua", ""), files("app.lua", "")
	megabytes := make([]byte, 16<<20)
	for i := range 65 {
		large[fmt.Sprint("www/", i)] = &fstest.MapFile{Data: megabytes}
	}
	for i := range 20_000 {
		many[fmt.Sprint("www/", i)] = &fstest.MapFile{}
	}
	for want, fsys := range map[string]fs.FS{"1 GiB": large, "20,000 files": many} {
		_, err := builderOf(fsys).finish(clicks, []string{"www"})
		wantError(t, err, want)
	}
}

func TestTheAPIIsReadFromTheSource(t *testing.T) {
	bundle := must(builderOf(files(
		"app.lua", `local luat = require "luat"
			return { init = function()
				luat.export("clicks", { reset = function() end, add = function(_, n) end })
				luat.export("store", require "store")
				luat.export("made", make())
			end }`,
		"store.lua", "local M = {}\nfunction M:get(key) end\nreturn M",
	)).finish(clicks, nil))
	want := "[{clicks [{add [n]} {reset []}] false} {made [] true} {store [{get [key]}] false}]"
	if got := fmt.Sprint(bundle.Content.API); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestAnAppInTheRootFolderIsNamedAfterItsFile(t *testing.T) {
	if got := defaultName(string(filepath.Separator), "init.lua"); got != "init" {
		t.Errorf("it is named %q", got)
	}
}

func TestACopyOfALuaFileCountsAsCode(t *testing.T) {
	for name, want := range map[string]bool{
		"kiosk": true, "www/A.LUA": true, "app.lua.old": true, "www/lua.js": false, "a.lua.d/index.html": false, "a.luac": false,
	} {
		if got := isLua(name, "kiosk"); got != want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
