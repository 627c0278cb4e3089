package build

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// extendedLevel is the first runtime level that has package.path, goto and the escapes \x, \u and \z.
const extendedLevel = 2

// maxVerified keeps the check of an asset well within a turn on a slow machine. Larger ones are checked only as they arrive.
const maxVerified = 32 << 20

// Compiled is a release in a store, with its Lua verified and compiled.
type Compiled struct {
	Content *release.Content

	blobs    store.Blobs
	chunks   map[release.File]*luavm.Chunk
	verified sync.Map // of blob.Hash
}

// Compile reads the release with that content hash. It takes unchanged files from earlier, which may be nil.
func Compile(blobs store.Blobs, hash blob.Hash, earlier *Compiled) (*Compiled, error) {
	content, err := ReadContent(blobs, hash)
	if err != nil {
		return nil, err
	}
	c := &Compiled{Content: content, blobs: blobs, chunks: map[release.File]*luavm.Chunk{}}
	// Nodes of level 1 may run the same release, and must not read its strings otherwise.
	compile := luavm.Compile
	if content.Runtime < extendedLevel {
		compile = luavm.CompilePlain
	}
	for _, file := range content.Files {
		if file.Path != content.Entry && !strings.HasSuffix(file.Path, ".lua") {
			continue
		}
		if earlier != nil && earlier.Content.Runtime == content.Runtime && earlier.chunks[file] != nil {
			c.chunks[file] = earlier.chunks[file]
			continue
		}
		source, err := blobs.ReadBlob(file.Hash)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", file.Path, err)
		}
		if c.chunks[file], err = compile(file.Path, source); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// ReadContent returns the verified index of a release in a store.
func ReadContent(blobs store.Blobs, hash blob.Hash) (*release.Content, error) {
	index, err := blobs.ReadBlob(hash)
	if err != nil {
		return nil, fmt.Errorf("the index of release %s: %w", hash.Short(), err)
	}
	return release.ParseContent(index)
}

// Import copies a bundle into a store.
func Import(blobs store.Blobs, bundle *release.Bundle) error {
	for _, file := range append([]release.File{{Path: "the index", Hash: bundle.Hash}}, bundle.Content.Files...) {
		if blobs.Has(file.Hash) {
			continue
		}
		content, _, err := bundle.Open(file.Hash)
		if err == nil {
			err = blobs.Import(file.Hash, content)
			_ = content.Close()
		}
		if errors.Is(err, store.ErrDamaged) {
			err = fmt.Errorf("it %w", release.ErrChanged)
		}
		if err != nil {
			return fmt.Errorf("storing %s: %w", file.Path, err)
		}
	}
	return nil
}

// Program returns what luaapp.Load needs.
func (c *Compiled) Program() luaapp.Program {
	entry, _ := c.Content.File(c.Content.Entry)
	return luaapp.Program{Name: entry.Path, Entry: c.chunks[entry], Files: c, Module: func(name string) (*luavm.Chunk, error) {
		file, _ := c.Content.Module(name)
		return c.chunks[file], nil
	}}
}

// asset finds an asset, and on its first use checks that the disk has not changed it.
func (c *Compiled) asset(path string) (release.File, error) {
	file, ok := c.Content.File(path)
	if !ok {
		return file, fs.ErrNotExist
	}
	if _, known := c.verified.Load(file.Hash); (known || file.Size > maxVerified) && c.blobs.Has(file.Hash) {
		return file, nil
	}
	if err := c.blobs.VerifyBlob(file.Hash); err != nil {
		return file, fmt.Errorf("its stored copy is being fetched again: %w", err)
	}
	c.verified.Store(file.Hash, true)
	return file, nil
}

// Open implements hostlib.Files.
func (c *Compiled) Open(path string) (io.ReadSeekCloser, string, error) {
	file, err := c.asset(path)
	if err != nil {
		return nil, "", err
	}
	content, _, err := c.blobs.OpenBlob(file.Hash)
	return content, file.Hash.Short(), err
}

// Path implements hostlib.Files.
func (c *Compiled) Path(path string) (string, error) {
	file, err := c.asset(path)
	if err != nil {
		return "", err
	}
	return c.blobs.Checkout(file.Path, file.Hash, file.Executable)
}

// IsModule implements hostlib.Files.
func (c *Compiled) IsModule(path string) bool { return isLua(path, c.Content.Entry) }

// isLua counts a copy such as app.lua.old too.
func isLua(file, entry string) bool {
	_, name := path.Split(file)
	return file == entry || strings.Contains(strings.ToLower(name)+".", ".lua.")
}
