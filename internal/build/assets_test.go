package build

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/store"
)

func listing(globs string) string { return `return { version = "1.0.0", files = { ` + globs + ` } }` }

func TestLitterInAListedFolderIsPassedOver(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, files("media/poster.jpg", "", "media/Icon\r", "", "media/~$talk.jpg", "", "media/lost+found/1.jpg", "")); err != nil {
		t.Skip("needs any name for a file:", err)
	}
	if err := errors.Join(os.Symlink("gone.jpg", dir+"/media/latest.jpg"), os.Symlink("loop.jpg", dir+"/media/loop.jpg")); err != nil {
		t.Skip("needs symbolic links:", err)
	}
	build := func(glob string) (Result, error) {
		must(0, os.WriteFile(dir+"/app.lua", []byte(listing(glob)), 0o600))
		return Build(t.Context(), must(File(dir)))
	}
	for _, glob := range []string{`"media"`, `"media/*"`, `"**/*.jpg"`, `"media", "media/**"`} {
		built := must(build(glob))
		wantPaths(t, built.Bundle, "app.lua", "media/poster.jpg")
		want := `"media/latest.jpg" is a link to nothing, and is left out; "media/loop.jpg" is a link to nothing, and is left out`
		if got := strings.Join(built.Warnings, "; "); got != want {
			t.Errorf("%s: the warnings are %q", glob, got)
		}
	}
	_, err := build(`"media/latest.jpg"`)
	wantError(t, err, "a link to nothing")
}

func TestAProgramIsExecutableWhereFilesHaveNoSuchBit(t *testing.T) {
	const script = "#!/bin/sh\necho\n"
	for text, want := range map[string]bool{
		script: true, "\x7fELF\x02": true, "\xcf\xfa\xed\xfe": true, "# notes\r\n": false, "": false,
	} {
		plain, marked := files("app.lua", "", "helper", text), files("app.lua", "", "helper", text)
		marked["helper"].Mode = 0o755
		bundle := must(builderOf(plain).finish(clicks, []string{"helper"}))
		same := bundle.Hash == must(builderOf(marked).finish(clicks, []string{"helper"})).Hash
		if file, _ := bundle.Content.File("helper"); file.Executable != want || same != want || string(read(bundle, file.Hash)) != text {
			t.Errorf("%q gave %+v", text, file)
		}
	}
	clean := must(builderOf(files("app.lua", "", "helper", script)).finish(clicks, []string{"helper"}))
	for _, text := range []string{"#!/bin/sh\r\necho\r\n", "\ufeff" + script, "\ufeff#!/bin/sh\r\necho\r\n"} {
		bundle := must(builderOf(files("app.lua", "", "helper", text)).finish(clicks, []string{"helper"}))
		if bundle.Hash != clean.Hash || string(read(bundle, bundle.Content.Files[1].Hash)) != script {
			t.Errorf("%q made another release", text)
		}
	}
}

func TestAnUnfinishedAssetStaysAsItWasOrIsLeftOut(t *testing.T) {
	fsys := files("app.lua", listing(`"media", "media/old"`), "media/old", "whole")
	source := must(FS(fsys))
	source.Earlier = must(Build(t.Context(), source)).Bundle
	source.Unfinished = func(name string) bool { return strings.HasPrefix(name, "media/") }
	fsys["media/old"].Data, fsys["media/new"] = []byte("ha"), fsys["media/old"]
	if built := must(Build(t.Context(), source)); built.Hash != source.Earlier.Hash || len(built.Warnings) != 2 {
		t.Errorf("got %+v and %q", built.Content.Files, built.Warnings)
	}
	for _, entry := range []string{listing(`"media/new"`), `require "media.code"`} {
		fsys["app.lua"].Data, fsys["media/code.lua"] = []byte(entry), fsys["media/old"]
		_, err := Build(t.Context(), source)
		wantError(t, err, "is still being written")
	}
}

func TestAnAssetThatIsBeingCopiedIsRefused(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux, which tells whether a file is open for writing")
	}
	dir := t.TempDir()
	must(0, os.WriteFile(dir+"/app.lua", []byte(listing(`"clip"`)), 0o600))
	clip := must(os.Create(filepath.Join(dir, "clip")))
	time.AfterFunc(500*time.Millisecond, func() { _, _ = clip.WriteString("the rest"); _ = clip.Close() })
	built, err := Build(t.Context(), must(File(dir)))
	if !errors.Is(err, release.ErrChanged) && (err != nil || built.Content.Files[1].Size == 0) {
		t.Errorf("a part of the file was taken: %v", err)
	}
}

func TestAnEditThatKeepsTheSizeIsFound(t *testing.T) {
	fsys := files("app.lua", "", "clip", "old")
	bundle := must(builderOf(fsys).finish(clicks, []string{"clip"}))
	hash := bundle.Content.Files[1].Hash
	must(0, bundle.Verify(hash))
	fsys["clip"].Data = []byte("new")
	disk := store.NewMemory()
	defer disk.Close()
	for _, err := range []error{bundle.Verify(hash), Import(disk, bundle)} {
		if wantError(t, err, "clip"); !errors.Is(err, release.ErrChanged) || errors.Is(err, fs.ErrNotExist) {
			t.Errorf("got %v", err)
		}
	}
}
