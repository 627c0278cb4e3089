// Package release defines a release: its index of files, the signed manifest that announces it, and
// the rules by which one manifest follows another. It uses neither Lua nor the network.
package release

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	// MaxSize bounds the bytes in all files of a release.
	MaxSize = 1 << 30
	// MaxSourceSize bounds one Lua file, which unlike an asset must fit in memory.
	MaxSourceSize = 32 << 20

	maxFiles      = 20_000
	maxIndexSize  = 16 << 20 // of an encoded Content
	contentFormat = 1
	// runtimeLevel is that of the Lua API which this program offers. A release asks for the lowest that it needs.
	runtimeLevel = 2
)

// ErrNeedsNewer marks a release that is valid, but that this program is too old to run.
var ErrNeedsNewer = errors.New("the release needs a newer luat-go")

var (
	errTooManyFiles = errors.New("a release holds at most 20,000 files; narrow `files`")
	errTooLarge     = errors.New("a release holds at most 1 GiB; narrow `files`")
	errIndexSize    = errors.New("a release's list of files and exports holds at most 16 MiB; narrow `files`")
)

// CheckLimits refuses a release with that many files, or that many bytes in them.
func CheckLimits(files int, size int64) error {
	switch {
	case size > MaxSize:
		return errTooLarge
	case files > maxFiles:
		return errTooManyFiles
	}
	return nil
}

// Content is the index of a release. It is stored as a blob, whose hash is the one that users see.
type Content struct {
	Format     int          `msgpack:"Format"`
	Runtime    int          `msgpack:"Runtime"` // the level that it needs
	App        string       `msgpack:"App"`
	Version    crdt.Version `msgpack:"Version"`
	Entry      string       `msgpack:"Entry"`
	Files      []File       `msgpack:"Files"`      // sorted by path
	Migrations []Migration  `msgpack:"Migrations"` // in rising order
	Requires   []string     `msgpack:"Requires"`   // host modules
	API        []Export     `msgpack:"API"`

	Shared []SharedMigration `msgpack:"Shared,omitempty"`
}

// File is one file of a release. Path is relative to the app's folder, with forward slashes.
type File struct {
	Path       string    `msgpack:"Path"`
	Hash       blob.Hash `msgpack:"Hash"`
	Size       int64     `msgpack:"Size"`
	Executable bool      `msgpack:"Executable"`
}

// Migration is one key of the app's migrations table. Down says whether it can be undone.
type Migration struct {
	Version crdt.Version `msgpack:"Version"`
	Down    bool         `msgpack:"Down"`
}

// SharedMigration says that a key of the app's migrations converts the values of a shared map.
type SharedMigration struct {
	Map     string       `msgpack:"Map"`
	Version crdt.Version `msgpack:"Version"`
	Down    bool         `msgpack:"Down"`
}

// Encode returns the index as a blob. Equal contents give equal bytes.
func (c *Content) Encode() []byte { return wire.Marshal(c) }

// ParseContent reads what Encode wrote, and checks its paths and limits.
// A newer format or runtime level gives ErrNeedsNewer. The result may be shared, and must not be changed.
func ParseContent(data []byte) (*Content, error) {
	hash := blob.Sum(data)
	if last := lastParsed.Load(); last != nil && last.hash == hash {
		return last.content, nil
	}
	content, err := parseContent(data)
	if err == nil {
		lastParsed.Store(&parsed{hash, content})
	}
	return content, err
}

// lastParsed serves the steps of an update, each of which reads the same index.
var lastParsed atomic.Pointer[parsed]

type parsed struct {
	hash    blob.Hash
	content *Content
}

func parseContent(data []byte) (*Content, error) {
	if len(data) > maxIndexSize {
		return nil, errIndexSize
	}
	head, err := wire.Unmarshal[struct {
		Format  int                `msgpack:"Format"`
		Runtime int                `msgpack:"Runtime"`
		Files   msgpack.RawMessage `msgpack:"Files"`
	}](data)
	switch {
	case err != nil:
		return nil, fmt.Errorf("the release's index is damaged: %w", err)
	case head.Format > contentFormat:
		return nil, fmt.Errorf("%w: its index has format %d, and this one reads %d", ErrNeedsNewer, head.Format, contentFormat)
	case head.Runtime > runtimeLevel:
		return nil, fmt.Errorf("%w: it asks for runtime level %d, and this one has %d", ErrNeedsNewer, head.Runtime, runtimeLevel)
	case head.Format < 1:
		return nil, errors.New("the release's index is damaged: it has no format number")
	}
	// A huge list is refused before it is decoded.
	if count, _ := msgpack.NewDecoder(bytes.NewReader(head.Files)).DecodeArrayLen(); count > maxFiles {
		return nil, errTooManyFiles
	}
	content, err := wire.Unmarshal[Content](data)
	if err != nil {
		return nil, fmt.Errorf("the release's index is damaged: %w", err)
	}
	if err := content.check(); err != nil {
		return nil, err
	}
	return &content, nil
}

func (c *Content) check() error {
	if err := checkName(c.App); err != nil {
		return err
	}
	if c.Version.Compare(crdt.Version{}) <= 0 {
		return fmt.Errorf(`version %s stands for no app at all; start at "0.0.1" or higher`, c.Version)
	}
	var total int64
	for i, file := range c.Files {
		if err := CheckPath(file.Path); err != nil {
			return err
		}
		if i > 0 && c.Files[i-1].Path >= file.Path {
			return fmt.Errorf("the release lists %q twice or out of order", file.Path)
		}
		if file.Size < 0 || file.Size > MaxSize-total {
			return errTooLarge
		}
		total += file.Size
	}
	for _, file := range c.Files {
		if next, _ := c.search(file.Path + "/"); next < len(c.Files) && strings.HasPrefix(c.Files[next].Path, file.Path+"/") {
			return fmt.Errorf("the release has %q as both a file and a folder", file.Path)
		}
	}
	if _, ok := c.File(c.Entry); !ok {
		return fmt.Errorf("the release lacks its entry file %.200q", c.Entry)
	}
	return nil
}

func (c *Content) search(name string) (int, bool) {
	return slices.BinarySearchFunc(c.Files, name, func(f File, name string) int { return strings.Compare(f.Path, name) })
}

// File finds the file at a path, which may be written like "./a/b".
func (c *Content) File(name string) (File, bool) {
	if i, ok := c.search(path.Clean(name)); ok {
		return c.Files[i], true
	}
	return File{}, false
}

// Module finds the file that `require` loads: a/b.lua or a/b/init.lua for "a.b".
func (c *Content) Module(name string) (File, bool) {
	for _, candidate := range ModulePaths(name) {
		if file, ok := c.File(candidate); ok {
			return file, true
		}
	}
	return File{}, false
}
