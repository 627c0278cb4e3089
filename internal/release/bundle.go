package release

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// Bundle is a release that was built on this machine. It must not be changed, and is safe for concurrent use.
type Bundle struct {
	Content *Content
	// Hash is that of the encoded Content.
	Hash blob.Hash
	// Skipped says which migrations of the source do not run, and why. The builder sets it.
	Skipped []string

	fsys   fs.FS
	held   map[blob.Hash][]byte // the index and the Lua files
	assets map[blob.Hash]File   // read from fsys when asked for
}

// NewBundle hashes the files of a release and lists them in content. sources holds the text of
// each Lua file by path. The assets stay in fsys. It refuses a file that holds a token or a private key.
func NewBundle(content Content, sources map[string][]byte, fsys fs.FS, assets map[string]fs.FileInfo) (*Bundle, error) {
	b := &Bundle{Content: &content, fsys: fsys, held: map[blob.Hash][]byte{}, assets: map[blob.Hash]File{}}
	content.Format, content.Runtime = contentFormat, max(1, content.Runtime)
	for name, text := range sources {
		if _, err := (&secretScanner{path: name}).Write(text); err != nil {
			return nil, err
		}
		file := File{Path: name, Hash: blob.Sum(text), Size: int64(len(text))}
		b.held[file.Hash] = text
		content.Files = append(content.Files, file)
	}
	buffer := make([]byte, 128<<10)
	for name, info := range assets {
		file, err := hashAsset(fsys, name, info, buffer)
		if err != nil {
			return nil, err
		}
		b.assets[file.Hash] = file
		content.Files = append(content.Files, file)
	}
	slices.SortFunc(content.Files, func(a, b File) int { return strings.Compare(a.Path, b.Path) })
	if err := content.check(); err != nil {
		return nil, err
	}
	index := content.Encode()
	if len(index) > maxIndexSize {
		return nil, errIndexSize
	}
	b.Hash = blob.Sum(index)
	b.held[b.Hash] = index
	return b, nil
}

func hashAsset(fsys fs.FS, name string, info fs.FileInfo, buffer []byte) (File, error) {
	file, err := fsys.Open(name)
	if err != nil {
		return File{}, err
	}
	defer file.Close()
	hash := sha256.New()
	size, err := io.CopyBuffer(io.MultiWriter(hash, &secretScanner{path: name}), io.LimitReader(file, info.Size()+1), buffer)
	if err == nil && size != info.Size() {
		err = changedMeanwhile(name)
	}
	return File{Path: name, Hash: blob.Hash(hash.Sum(nil)), Size: size, Executable: info.Mode()&0o111 != 0}, err
}

// Target returns what a manifest needs to name the bundle.
func (b *Bundle) Target() Target {
	return Target{b.Content.Version, b.Hash, int64(len(b.held[b.Hash]))}
}

// Open returns a file of the release, or its index, and the size. An unknown hash gives fs.ErrNotExist.
// An asset may have been edited since it was hashed, so verify it before use.
func (b *Bundle) Open(hash blob.Hash) (io.ReadSeekCloser, int64, error) {
	if data, ok := b.held[hash]; ok {
		return blob.Open(data)
	}
	asset, ok := b.assets[hash]
	if !ok {
		return nil, 0, fmt.Errorf("blob %s: %w", hash.Short(), fs.ErrNotExist)
	}
	file, err := b.fsys.Open(asset.Path)
	if err != nil {
		return nil, 0, err
	}
	if info, err := file.Stat(); err != nil || info.Size() != asset.Size {
		file.Close()
		return nil, 0, changedMeanwhile(asset.Path)
	}
	if seeker, ok := file.(io.ReadSeekCloser); ok {
		return seeker, asset.Size, nil
	}
	streamed := &streamedFile{fsys: b.fsys, path: asset.Path, file: file}
	return struct {
		io.ReadSeeker
		io.Closer
	}{io.NewSectionReader(streamed, 0, asset.Size), streamed}, asset.Size, nil
}

func changedMeanwhile(name string) error {
	return fmt.Errorf("%s changed while the release was being made; try again", name)
}

// streamedFile reads at any offset of a file that cannot seek, such as one in a zip archive. To go back, it opens the file again.
type streamedFile struct {
	fsys   fs.FS
	path   string
	file   fs.File
	offset int64
}

func (s *streamedFile) ReadAt(buffer []byte, offset int64) (int, error) {
	if offset < s.offset {
		again, err := s.fsys.Open(s.path)
		if err != nil {
			return 0, err
		}
		s.file.Close()
		s.file, s.offset = again, 0
	}
	skipped, err := io.CopyN(io.Discard, s.file, offset-s.offset)
	s.offset += skipped
	if err != nil {
		return 0, err
	}
	n, err := io.ReadFull(s.file, buffer)
	s.offset += int64(n)
	return n, err
}

func (s *streamedFile) Close() error { return s.file.Close() }
