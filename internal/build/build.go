// Package build turns an app's source into a release: it evaluates the entry
// file's top level to read the app table, then gathers the files. It also compiles a stored release.
package build

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/stack"
	"golang.org/x/sync/errgroup"
)

const topLevelLimit = 10 * time.Second

var usualEntries = []string{"app.lua", "main.lua", "init.lua"}

// Source is where an app's files are.
type Source struct {
	FS    fs.FS
	Entry string
	// Name is the app's, unless its table gives one.
	Name string
	// Dir is FS's folder on disk, if it has one.
	Dir string
	// Sandbox has the top level evaluated in a hostlib.Sandbox.
	Sandbox bool
	// embeddedFrom is FS's folder in an embed.FS, and so in the package that embeds it.
	embeddedFrom string

	// Unfinished, if set, tells which files are still being written. Such an asset
	// stays as it is in Earlier, which may be nil, or else is left out.
	Unfinished func(name string) bool
	Earlier    *release.Bundle
}

// Result is what Build found. Watched is set after an error too.
type Result struct {
	*release.Bundle
	Warnings []string
	// Watched holds the paths in the source whose change may change the result.
	Watched []string
}

// File returns the source whose entry is file. A folder stands for its entry file.
func File(file string) (Source, error) {
	info, err := os.Stat(file)
	if errors.Is(err, fs.ErrNotExist) {
		return Source{}, fault.Inputf("%s: no such file; check the path", file)
	} else if err != nil {
		return Source{}, fault.Input(err)
	}
	if info.IsDir() {
		entry, err := findEntry(os.DirFS(file))
		if err != nil {
			return Source{}, fault.Inputf("%s: %w", file, err)
		}
		file = filepath.Join(file, entry)
	}
	dir, err := filepath.Abs(filepath.Dir(file))
	entry := filepath.Base(file)
	return Source{FS: os.DirFS(dir), Entry: entry, Name: defaultName(filepath.Base(dir), entry), Dir: dir}, err
}

// FS returns the source in fsys. It looks past folders that hold nothing but another, as embed.FS has them.
func FS(fsys fs.FS) (Source, error) {
	name, folder := "app", "."
	_, isEmbedded := fsys.(embed.FS)
	for {
		entries, err := fs.ReadDir(fsys, ".")
		if err != nil || len(entries) != 1 || !entries[0].IsDir() {
			break
		}
		name = entries[0].Name()
		folder = path.Join(folder, name)
		if fsys, err = fs.Sub(fsys, name); err != nil {
			return Source{}, fault.Input(err)
		}
	}
	entry, err := findEntry(fsys)
	if err != nil {
		return Source{}, fault.Inputf("the app's file system: %w", err)
	}
	source := Source{FS: fsys, Entry: entry, Name: defaultName(name, entry)}
	if isEmbedded {
		source.embeddedFrom = folder
	}
	return source, nil
}

func findEntry(fsys fs.FS) (string, error) {
	for _, name := range usualEntries {
		if _, err := fs.Stat(fsys, name); err == nil {
			return name, nil
		}
	}
	if only, _ := fs.Glob(fsys, "*.lua"); len(only) == 1 {
		return only[0], nil
	}
	return "", errors.New("this folder has no app.lua, main.lua or init.lua; name the entry file")
}

// defaultName is the stem of an app's entry file, or for app.lua, main.lua and init.lua the name of its folder.
func defaultName(folder, entry string) string {
	stem := strings.TrimSuffix(entry, filepath.Ext(entry))
	if slices.Contains(usualEntries, stem+".lua") && folder != string(filepath.Separator) {
		return folder
	}
	return stem
}

// Build makes the release of source. Every error but that of ctx is bad input.
func Build(ctx context.Context, source Source) (Result, error) {
	b := newBuilder(source)
	result, err := build(ctx, source, b)
	if ctx.Err() != nil {
		return Result{}, context.Cause(ctx)
	}
	result.Watched = slices.Sorted(maps.Keys(b.folder.looked))
	return result, fault.Input(err)
}

func build(ctx context.Context, source Source, b *builder) (Result, error) {
	var machine hostlib.Machine
	if source.Sandbox {
		machine = hostlib.NewSandbox(nil, "")
	}
	library := hostlib.New(hostlib.Config{Machine: machine})
	defer library.Close()
	// Making the Lua state takes about as long as compiling.
	var app *luaapp.App
	var making errgroup.Group
	making.Go(func() (err error) {
		stack.Reserve()
		app, err = luaapp.New(luaapp.Dependencies{
			Library: library, Stdout: io.Discard, Stderr: io.Discard,
			Logger: slog.New(slog.DiscardHandler), Clock: clock.System{}, TurnLimit: topLevelLimit,
		})
		return err
	})
	code, unreadable := program(source, b)
	if err := making.Wait(); err != nil {
		return Result{}, err
	}
	if unreadable != nil {
		app.Discard()
		return Result{}, unreadable
	}
	files := &topLevelFiles{sourceFiles: sourceFiles{source}, builder: b}
	defer files.close()
	code.Files = files
	if err := app.Load(ctx, code); err != nil {
		return Result{}, err
	}
	defer app.Discard()
	if err := source.checkEmbedded(app.Files); err != nil {
		return Result{}, err
	}
	content := release.Content{
		App: cmp.Or(app.Name, source.Name), Version: app.Version, Requires: slices.Compact(slices.Sorted(slices.Values(app.Requires))),
	}
	for _, name := range slices.Sorted(maps.Keys(app.Schemas)) {
		for _, m := range app.Schemas[name] {
			content.Shared = append(content.Shared, release.SharedMigration{Map: name, Version: m.Version, Down: m.Reversible()})
		}
	}
	if app.NoSync || app.HasMetatables || len(content.Shared) > 0 {
		content.Runtime = 2
	}
	for _, m := range app.Migrations {
		content.Migrations = append(content.Migrations, release.Migration{Version: m.Version, Down: m.Reversible()})
	}
	slices.SortFunc(content.Migrations, func(a, b release.Migration) int { return a.Version.Compare(b.Version) })
	b.searchPath = app.SearchPath()
	bundle, err := b.finish(content, app.Files)
	if err == nil {
		bundle.Skipped = app.Skipped
		err = b.checkTemplates(bundle)
	}
	return Result{Bundle: bundle, Warnings: slices.Concat(app.Warnings, b.warnings, b.folder.warnings())}, err
}

// SourceProgram returns the program that runs straight from source, with no release.
func SourceProgram(source Source) (luaapp.Program, error) { return program(source, newBuilder(source)) }

func program(source Source, b *builder) (luaapp.Program, error) {
	entry, err := b.addLua(b.entry)
	var mu sync.Mutex
	return luaapp.Program{Name: source.Entry, Entry: entry, Files: sourceFiles{source}, Module: func(name string) (*luavm.Chunk, error) {
		mu.Lock()
		defer mu.Unlock()
		chunk, _, err := b.module(name)
		return chunk, err
	}}, err
}

// sourceFiles serves a top level that reads its own assets.
type sourceFiles struct{ Source }

func (s sourceFiles) Open(name string) (io.ReadSeekCloser, string, error) {
	file, err := s.FS.Open(path.Clean(name))
	if err != nil {
		return nil, "", err
	}
	seeker, ok := file.(io.ReadSeekCloser)
	if !ok {
		return nil, "", errors.Join(fmt.Errorf("%s cannot be read here", name), file.Close())
	}
	return seeker, "", nil
}

func (s sourceFiles) IsModule(name string) bool { return isLua(name, s.Entry) }

func (s sourceFiles) Path(name string) (string, error) {
	_, err := fs.Stat(s.FS, path.Clean(name))
	return filepath.Join(s.Dir, filepath.FromSlash(name)), err
}
