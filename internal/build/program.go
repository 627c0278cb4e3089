package build

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"path/filepath"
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

// maxVerified keeps the check of an asset or a folder well within a turn on a slow machine. Larger ones are checked only as they arrive.
const maxVerified = 32 << 20

// Compiled is a release in a store, with its Lua verified and compiled.
type Compiled struct {
	Content *release.Content
	// Hash is that of Content.
	Hash blob.Hash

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
	c := &Compiled{Content: content, Hash: hash, blobs: blobs, chunks: map[release.File]*luavm.Chunk{}}
	// Nodes of level 1 may run the same release, and must not read its strings otherwise.
	plain := content.Runtime < extendedLevel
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
		if c.chunks[file], err = luavm.CompileToRun(file.Path, source, plain); err != nil {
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

// asset finds an asset, and checks it.
func (c *Compiled) asset(path string) (release.File, error) {
	file, ok := c.Content.File(path)
	if !ok {
		return file, fs.ErrNotExist
	}
	return file, c.verify(file)
}

// verify checks, on the first use of each file, that the disk has not changed it.
func (c *Compiled) verify(files ...release.File) error {
	room := int64(maxVerified)
	for _, file := range files {
		if _, known := c.verified.Load(file.Hash); (known || file.Size > room) && c.blobs.Has(file.Hash) {
			continue
		}
		if err := c.blobs.VerifyBlob(file.Hash); err != nil {
			return fmt.Errorf("the stored copy of %s is being fetched again: %w", file.Path, err)
		}
		c.verified.Store(file.Hash, true)
		room -= file.Size
	}
	return nil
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
	if folder := c.Content.Folder(path); len(folder) > 0 {
		return c.checkOut(path, folder)
	}
	file, err := c.asset(path)
	if err != nil {
		return "", err
	}
	return c.blobs.Checkout(file.Path, file.Hash, file.Executable)
}

func (c *Compiled) checkOut(path string, folder release.Folder) (string, error) {
	if err := c.verify(folder...); err != nil {
		return "", err
	}
	files := make([]store.TreeFile, len(folder))
	for i, file := range folder {
		files[i] = store.TreeFile{Path: file.Path, Hash: file.Hash, Executable: file.Executable}
	}
	root, err := c.blobs.CheckoutTree(folder.Hash(), files)
	return filepath.Join(root, filepath.FromSlash(path)), err
}

// IsModule implements hostlib.Files.
func (c *Compiled) IsModule(path string) bool { return isLua(path, c.Content.Entry) }

// isLua counts a copy such as app.lua.old too.
func isLua(file, entry string) bool {
	_, name := path.Split(file)
	return file == entry || strings.Contains(strings.ToLower(name)+".", ".lua.")
}
