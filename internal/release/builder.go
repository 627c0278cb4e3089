package release

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

// MaxSourceSize bounds one Lua file, which unlike an asset must fit in memory.
const MaxSourceSize = 32 << 20

// Declared is what the app table says about its release.
type Declared struct {
	App     string
	Version crdt.Version
	// Files are globs. A folder means all below it. Dotfiles and editors' backups count only if named outright.
	Files      []string
	Migrations []Migration
	Requires   []string
}

// Builder makes one release from an app's folder. It reads each Lua file once, so the text
// that was evaluated is the text that is released. It is not safe for concurrent use.
type Builder struct {
	folder  folder
	entry   string
	builtin func(module string) bool

	sources map[string][]byte
	chunks  map[string]*luavm.Chunk // the Lua files of the release
	queue   []string                // those whose requires are not followed yet
	assets  map[string]fs.FileInfo
	size    int64

	warnings []string
}

// NewBuilder starts a release of the file entry in fsys. builtin, which may be nil,
// reports whether the runtime supplies a module, so that no file has to.
func NewBuilder(fsys fs.FS, entry string, builtin func(module string) bool) *Builder {
	return &Builder{
		folder: folder{fsys, map[string]bool{}}, entry: path.Clean(entry), builtin: builtin,
		sources: map[string][]byte{}, chunks: map[string]*luavm.Chunk{}, assets: map[string]fs.FileInfo{},
	}
}

// Source returns the decoded text of a Lua file, which the caller must not change.
// A missing file gives fs.ErrNotExist.
func (b *Builder) Source(name string) ([]byte, error) {
	if text, ok := b.sources[name]; ok {
		return text, nil
	}
	if err := checkPath(name); err != nil {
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
	case info.Size() > MaxSourceSize:
		return nil, fmt.Errorf("%s is larger than the 32 MiB that a Lua file may have; keep its data in an asset", name)
	}
	raw, err := fs.ReadFile(b.folder.FS, name)
	if err != nil {
		return nil, err
	}
	text, err := luavm.Decode(name, raw)
	if err != nil {
		return nil, err
	}
	b.sources[name] = text
	return text, nil
}

// Entry compiles the entry file.
func (b *Builder) Entry() (*luavm.Chunk, error) { return b.addLua(b.entry) }

// Module compiles a module and adds it to the release. It returns nil, nil if there is no such file.
func (b *Builder) Module(name string) (*luavm.Chunk, error) {
	chunk, _, err := b.module(name)
	return chunk, err
}

func (b *Builder) module(name string) (_ *luavm.Chunk, path string, _ error) {
	for _, candidate := range ModulePaths(name) {
		if checkPath(candidate) != nil {
			continue
		}
		if chunk, err := b.addLua(candidate); !errors.Is(err, fs.ErrNotExist) {
			return chunk, candidate, err
		}
	}
	return nil, "", nil
}

// Watched returns every path looked at so far, found or not, and the folders that globs cover.
// A change anywhere else leaves the release as it is. It is valid after an error too.
func (b *Builder) Watched() []string { return slices.Sorted(maps.Keys(b.folder.looked)) }

// Finish adds the declared files and every module that a literal require reaches, and hashes them.
func (b *Builder) Finish(declared Declared) (*Bundle, error) {
	if _, err := b.Entry(); err != nil {
		return nil, err
	}
	for _, pattern := range declared.Files {
		if err := b.folder.expand(pattern, b.addFile); err != nil {
			return nil, err
		}
	}
	if err := b.followRequires(); err != nil {
		return nil, err
	}
	content := &Content{
		Format: contentFormat, Runtime: Runtime, App: declared.App, Version: declared.Version, Entry: b.entry,
		Requires: slices.Compact(slices.Sorted(slices.Values(declared.Requires))),
		Migrations: slices.SortedFunc(slices.Values(declared.Migrations), func(a, b Migration) int {
			return a.Version.Compare(b.Version)
		}),
		API: b.api(),
	}
	bundle := &Bundle{Content: content, fsys: b.folder.FS, held: map[blob.Hash][]byte{}, assets: map[blob.Hash]File{}}
	if err := b.hashFiles(bundle); err != nil {
		return nil, err
	}
	if err := content.check(); err != nil {
		return nil, err
	}
	index := content.Encode()
	if len(index) > MaxIndexSize {
		return nil, errIndexSize
	}
	bundle.Hash = blob.Sum(index)
	bundle.held[bundle.Hash] = index
	return bundle, nil
}

func (b *Builder) addLua(name string) (*luavm.Chunk, error) {
	if chunk, ok := b.chunks[name]; ok {
		return chunk, nil
	}
	text, err := b.Source(name)
	if err != nil {
		return nil, err
	}
	chunk, err := luavm.Compile(name, text)
	if err != nil {
		return nil, err
	}
	b.chunks[name], b.queue = chunk, append(b.queue, name)
	return chunk, b.count(int64(len(text)))
}

func (b *Builder) addFile(name string, info fs.FileInfo) error {
	if isLua(name) || name == b.entry {
		_, err := b.addLua(name)
		return err
	}
	if err := checkPath(name); err != nil || b.assets[name] != nil {
		return err
	}
	b.assets[name] = info
	return b.count(info.Size())
}

// count holds the release to its limits as each file joins, before any asset is read.
func (b *Builder) count(size int64) error {
	if size > MaxSize-b.size {
		return errTooLarge
	}
	b.size += size
	if len(b.chunks)+len(b.assets) > MaxFiles {
		return errTooManyFiles
	}
	return nil
}

// followRequires adds every module that is named and has a file. One that has none is an error where the
// app is sure to need it. Libraries also name modules that only some of their uses need: those get a warning.
func (b *Builder) followRequires() error {
	followed := map[*luavm.Chunk]bool{}
	if err := b.followNeeded(b.chunks[b.entry], b.entry, followed); err != nil {
		return err
	}
	for ; len(b.queue) > 0; b.queue = b.queue[1:] {
		name := b.queue[0]
		for _, required := range b.chunks[name].Requires() {
			chunk, err := b.Module(required.Module)
			if err != nil {
				return err
			}
			if missing := b.missing(name, required); chunk == nil && missing != nil {
				b.warnings = append(b.warnings, missing.Error()+". That line fails if it runs")
			}
		}
	}
	return nil
}

// followNeeded goes through what the entry file requires, and what those modules require as they load.
func (b *Builder) followNeeded(chunk *luavm.Chunk, name string, followed map[*luavm.Chunk]bool) error {
	followed[chunk] = true
	for _, required := range chunk.Requires() {
		if required.Optional || required.InFunction && name != b.entry {
			continue
		}
		module, path, err := b.module(required.Module)
		if err == nil && module == nil {
			err = b.missing(name, required)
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
func (b *Builder) missing(name string, required luavm.Require) error {
	if required.Optional || b.builtin != nil && b.builtin(required.Module) {
		return nil
	}
	return fmt.Errorf("%s:%d: module %q not found; looked for %s in the app's folder",
		name, required.Line, required.Module, strings.Join(ModulePaths(required.Module), " and "))
}

// Warnings returns what Finish found doubtful.
func (b *Builder) Warnings() []string { return b.warnings }

func (b *Builder) hashFiles(bundle *Bundle) error {
	var files []File
	for name := range b.chunks {
		text := b.sources[name]
		file := File{Path: name, Hash: blob.Sum(text), Size: int64(len(text))}
		bundle.held[file.Hash], files = text, append(files, file)
	}
	buffer := make([]byte, 128<<10)
	for name, info := range b.assets {
		file := File{Path: name, Size: info.Size(), Executable: info.Mode()&0o111 != 0}
		if err := b.hashAsset(&file, buffer); err != nil {
			return err
		}
		bundle.assets[file.Hash], files = file, append(files, file)
	}
	slices.SortFunc(files, func(a, b File) int { return strings.Compare(a.Path, b.Path) })
	bundle.Content.Files = files
	return nil
}

func (b *Builder) hashAsset(asset *File, buffer []byte) error {
	file, err := b.folder.Open(asset.Path)
	if err != nil {
		return err
	}
	defer file.Close()
	hash := sha256.New()
	size, err := io.CopyBuffer(hash, io.LimitReader(file, asset.Size+1), buffer)
	if err != nil {
		return err
	}
	if size != asset.Size {
		return changedMeanwhile(asset.Path)
	}
	asset.Hash = blob.Hash(hash.Sum(nil))
	return nil
}
