package release

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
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
	packed func(File) io.ReadSeeker // takes the place of fsys, if it is set
	held   map[blob.Hash][]byte     // the index, the Lua files and converted scripts
	assets map[blob.Hash]File       // read from fsys when asked for
}

// NewBundle hashes the files of a release and adds them to those that content lists. sources holds the text of
// each Lua file by path. The assets stay in fsys. It refuses a file that holds a token or a private key.
func NewBundle(content Content, sources map[string][]byte, fsys fs.FS, assets map[string]fs.FileInfo) (*Bundle, error) {
	b := &Bundle{Content: &content, fsys: fsys, held: map[blob.Hash][]byte{}, assets: map[blob.Hash]File{}}
	content.Format, content.Runtime = contentFormat, max(1, content.Runtime)
	for name, text := range sources {
		if err := b.addText(name, text, false); err != nil {
			return nil, err
		}
	}
	var reader *bufio.Reader
	for name, info := range assets {
		if reader == nil {
			reader = bufio.NewReaderSize(nil, 128<<10)
		}
		if err := b.addAsset(name, info, reader); err != nil {
			return nil, err
		}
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

func (b *Bundle) addText(name string, text []byte, executable bool) error {
	file := File{Path: name, Hash: blob.Sum(text), Size: int64(len(text)), Executable: executable}
	b.held[file.Hash], b.Content.Files = text, append(b.Content.Files, file)
	_, err := (&secretScanner{path: name}).Write(text)
	return err
}

// addAsset refuses a file that is no longer as info describes it.
func (b *Bundle) addAsset(name string, info fs.FileInfo, reader *bufio.Reader) error {
	source, err := b.fsys.Open(name)
	if err != nil {
		return err
	}
	defer source.Close()
	reader.Reset(io.LimitReader(source, info.Size()+1))
	head, err := reader.Peek(reader.Size())
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	file := File{Path: name, Executable: info.Mode()&0o111 != 0 || isProgram(head)}
	var script bytes.Buffer
	hash := sha256.New()
	sink := io.MultiWriter(hash, &secretScanner{path: name})
	if isWindowsScript(head) && info.Size() <= MaxSourceSize {
		sink = &script
	}
	if file.Size, err = reader.WriteTo(sink); err != nil {
		return err
	}
	if now, err := fs.Stat(b.fsys, name); err != nil || file.Size != info.Size() || !now.ModTime().Equal(info.ModTime()) {
		return changedMeanwhile(name)
	}
	if script.Len() > 0 {
		return b.addText(name, unixScript(script.Bytes()), true)
	}
	file.Hash = blob.Hash(hash.Sum(nil))
	b.assets[file.Hash], b.Content.Files = file, append(b.Content.Files, file)
	return nil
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
	if b.packed != nil {
		return struct {
			io.ReadSeeker
			io.Closer
		}{b.packed(asset), io.NopCloser(nil)}, asset.Size, nil
	}
	file, err := b.fsys.Open(asset.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, 0, changedMeanwhile(asset.Path)
	} else if err != nil {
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

// Verify reads a file of the release again, and gives ErrChanged if it has been edited since it was hashed.
func (b *Bundle) Verify(hash blob.Hash) error {
	file, _, err := b.Open(hash)
	if err != nil {
		return err
	}
	defer file.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return err
	}
	if blob.Hash(sum.Sum(nil)) != hash {
		return changedMeanwhile(b.assets[hash].Path)
	}
	return nil
}

// ErrChanged marks a file that was edited while its release was being made or sent.
var ErrChanged = errors.New("changed while the release was being made")

func changedMeanwhile(name string) error {
	return fmt.Errorf("%s %w; try again once nothing writes to it", name, ErrChanged)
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
