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

	searchPath luavm.SearchPath // as the top level has left it
	searched   map[string]bool  // the files that it has led to
	evaluated  []string         // those of them that the top level has loaded
	listsLua   bool             // `files` covers a module

	warnings []string
}

func newBuilder(source Source) *builder {
	return &builder{
		source: source, folder: folder{source.FS, map[string]bool{}, map[string]bool{}}, entry: path.Clean(source.Entry),
		sources: map[string][]byte{}, chunks: map[string]*luavm.Chunk{}, assets: map[string]fs.FileInfo{}, kept: map[string]release.File{},
		searched: map[string]bool{},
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
		return nil, tooLarge(name)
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

func tooLarge(name string) error {
	return fmt.Errorf("%s is larger than the 32 MiB that a Lua file may have; keep its data in an asset", name)
}

// module compiles a module and adds it to the release. The chunk is nil if there is no such file.
func (b *builder) module(name string) (_ *luavm.Chunk, path string, _ error) {
	for _, candidate := range release.ModulePaths(name) {
		if release.CheckPath(candidate) != nil {
			continue
		}
		if chunk, err := b.addLua(candidate); !errors.Is(err, fs.ErrNotExist) {
			if name == "./"+candidate {
				b.searched[candidate] = true
			}
			return chunk, candidate, err
		}
	}
	return nil, "", nil
}

// finish adds the files that the globs cover and every module that a literal require reaches.
// content holds what the app table says about its release.
func (b *builder) finish(content release.Content, files []string) (*release.Bundle, error) {
	if _, err := b.addLua(b.entry); err != nil {
		return nil, err
	}
	b.evaluated = slices.Sorted(maps.Keys(b.searched))
	if err := b.addListed(files); err != nil {
		return nil, err
	}
	if err := b.followRequires(); err != nil {
		return nil, err
	}
	if b.anyChunk((*luavm.Chunk).Extended) || b.needsSearchPath() {
		content.Runtime = max(content.Runtime, extendedLevel)
	}
	content.Entry, content.API, content.Files = b.entry, b.api(), slices.Collect(maps.Values(b.kept))
	return release.NewBundle(content, b.sources, b.folder.FS, b.assets)
}

// addListed adds what the entries of `files` cover. From here on the folder's listings lack what they leave out.
func (b *builder) addListed(files []string) error {
	globs, excluded, err := splitExclusions(b.folder.FS, files)
	if err != nil {
		return err
	}
	whole := b.folder
	b.folder.FS = pruned{whole.FS, excluded}
	for _, pattern := range globs {
		matched := false
		err := b.folder.expand(pattern, func(name string, info fs.FileInfo) error {
			matched = true
			named := name == path.Clean(pattern)
			if !named && excluded.cover(name) {
				return nil
			}
			return b.addFile(name, info, named)
		})
		if !matched && len(excluded) > 0 {
			// A glob whose files are all left out is no mistake.
			err = whole.expand(pattern, func(string, fs.FileInfo) error { return nil })
		}
		if err != nil {
			return err
		}
	}
	b.warnings = append(b.warnings, excluded.warnings(b.assets)...)
	return nil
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
		b.listsLua = b.listsLua || name != b.entry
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
