package build

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/filewatch"
)

// builder makes one release from an app's folder. It reads each Lua file once, so the text
// that was evaluated is the text that is released. It is not safe for concurrent use.
type builder struct {
	source Source
	folder folder
	entry  string

	sources map[string][]byte
	chunks  map[string]*luavm.Chunk // the Lua files of the release
	queue   []string                // those whose requires are not followed yet
	assets  map[string]fs.FileInfo
	kept    map[string]release.File // unfinished assets, as they were before
	size    int64

	warnings []string
}

func newBuilder(source Source) *builder {
	return &builder{
		source: source, folder: folder{source.FS, map[string]bool{}, map[string]bool{}}, entry: path.Clean(source.Entry),
		sources: map[string][]byte{}, chunks: map[string]*luavm.Chunk{}, assets: map[string]fs.FileInfo{}, kept: map[string]release.File{},
	}
}

// read returns the decoded text of a Lua file. A missing file gives fs.ErrNotExist.
func (b *builder) read(name string) ([]byte, error) {
	if err := release.CheckPath(name); err != nil {
		return nil, err
	}
	info, err := b.folder.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: %w", name, fs.ErrNotExist)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s is a folder or a device, not a Lua file", name)
	case info.Size() > release.MaxSourceSize:
		return nil, fmt.Errorf("%s is larger than the 32 MiB that a Lua file may have; keep its data in an asset", name)
	}
	// The entry file is the one that the user named, wherever it lies.
	if err := b.checkOrigin(name); err != nil && name != b.entry {
		return nil, err
	}
	if b.unfinished(name, info) {
		return nil, stillWritten(name)
	}
	raw, err := fs.ReadFile(b.folder.FS, name)
	if err != nil {
		return nil, err
	}
	return luavm.Decode(name, raw)
}

// module compiles a module and adds it to the release. The chunk is nil if there is no such file.
func (b *builder) module(name string) (_ *luavm.Chunk, path string, _ error) {
	for _, candidate := range release.ModulePaths(name) {
		if release.CheckPath(candidate) != nil {
			continue
		}
		if chunk, err := b.addLua(candidate); !errors.Is(err, fs.ErrNotExist) {
			return chunk, candidate, err
		}
	}
	return nil, "", nil
}

// finish adds the files that the globs cover and every module that a literal require reaches.
// content holds what the app table says about its release.
func (b *builder) finish(content release.Content, globs []string) (*release.Bundle, error) {
	if _, err := b.addLua(b.entry); err != nil {
		return nil, err
	}
	for _, pattern := range globs {
		add := func(name string, info fs.FileInfo) error { return b.addFile(name, info, name == path.Clean(pattern)) }
		if err := b.folder.expand(pattern, add); err != nil {
			return nil, err
		}
	}
	if err := b.followRequires(); err != nil {
		return nil, err
	}
	for _, chunk := range b.chunks {
		if chunk.Extended() {
			content.Runtime = max(content.Runtime, extendedLevel)
		}
	}
	content.Entry, content.API, content.Files = b.entry, b.api(), slices.Collect(maps.Values(b.kept))
	return release.NewBundle(content, b.sources, b.folder.FS, b.assets)
}

func (b *builder) addLua(name string) (*luavm.Chunk, error) {
	if chunk, ok := b.chunks[name]; ok {
		return chunk, nil
	}
	text, err := b.read(name)
	if err != nil {
		return nil, err
	}
	chunk, err := luavm.Compile(name, text)
	if err != nil {
		return nil, err
	}
	b.sources[name], b.chunks[name] = text, chunk
	b.queue = append(b.queue, name)
	return chunk, b.count(int64(len(text)))
}

// addFile adds a file that `files` covers, or names exactly.
func (b *builder) addFile(name string, info fs.FileInfo, named bool) error {
	if strings.EqualFold(path.Ext(name), ".lua") || name == b.entry {
		_, err := b.addLua(name)
		return err
	}
	if err := release.CheckPath(name); err != nil || b.assets[name] != nil {
		return err
	}
	if err := b.checkOrigin(name); err != nil {
		return err
	}
	if _, kept := b.kept[name]; kept {
		return nil
	}
	if b.unfinished(name, info) {
		return b.keepEarlier(name, named)
	}
	b.assets[name] = info
	return b.count(info.Size())
}

func (b *builder) unfinished(name string, info fs.FileInfo) bool {
	if b.source.Unfinished != nil {
		return b.source.Unfinished(name)
	}
	if b.source.Dir != "" {
		filewatch.AwaitClose(filepath.Join(b.source.Dir, filepath.FromSlash(name)), info)
	}
	return false
}

// keepEarlier stands in for an unfinished asset. If that is new, the release does without it, unless `files` names it.
func (b *builder) keepEarlier(name string, named bool) error {
	if earlier := b.source.Earlier; earlier != nil {
		if file, ok := earlier.Content.File(name); ok {
			b.kept[name] = file
			b.warnings = append(b.warnings, name+" is still being written, so it stays as it was for now")
			return b.count(file.Size)
		}
	}
	if named {
		return stillWritten(name)
	}
	b.warnings = append(b.warnings, name+" is still being written, so it is left out for now")
	return nil
}

func stillWritten(name string) error {
	return fmt.Errorf("%s is still being written, and is published once that ends", name)
}

// count holds the release to its limits as each file joins, before any asset is read.
func (b *builder) count(size int64) error {
	b.size += min(size, release.MaxSize+1)
	return release.CheckLimits(len(b.chunks)+len(b.assets)+len(b.kept), b.size)
}

// followRequires adds every module that is named and has a file. One that has none is an error where the
// app is sure to need it. Libraries also name modules that only some of their uses need: those get a warning.
func (b *builder) followRequires() error {
	followed := map[*luavm.Chunk]bool{}
	if err := b.followNeeded(b.chunks[b.entry], b.entry, followed); err != nil {
		return err
	}
	for ; len(b.queue) > 0; b.queue = b.queue[1:] {
		name := b.queue[0]
		for _, required := range b.chunks[name].Requires() {
			chunk, _, err := b.module(required.Module)
			if err != nil {
				return err
			}
			if err := missing(name, required); chunk == nil && err != nil {
				b.warnings = append(b.warnings, err.Error()+". That line fails if it runs")
			}
		}
	}
	return nil
}

// followNeeded goes through what the entry file requires, and what those modules require as they load.
func (b *builder) followNeeded(chunk *luavm.Chunk, name string, followed map[*luavm.Chunk]bool) error {
	followed[chunk] = true
	for _, required := range chunk.Requires() {
		if required.Optional || required.InFunction && name != b.entry {
			continue
		}
		module, path, err := b.module(required.Module)
		if err == nil && module == nil {
			err = missing(name, required)
		} else if err == nil && !followed[module] {
			err = b.followNeeded(module, path, followed)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// missing says what is wrong if a required module has no file, which may be nothing.
func missing(name string, required luavm.Require) error {
	if required.Optional || luaapp.Builtin(required.Module) {
		return nil
	}
	return fmt.Errorf("%s:%d: module %q not found; looked for %s in the app's folder",
		name, required.Line, required.Module, strings.Join(release.ModulePaths(required.Module), " and "))
}
