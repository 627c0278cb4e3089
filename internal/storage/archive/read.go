package archive

import (
	"archive/tar"
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"path"
	"path/filepath"
	"strings"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/wire"
)

const maxHeader, maxRecords = 64 << 10, 1<<30 + 2*partSize

var (
	errForeign = fault.Inputf("it is not a backup of luat-go, or its start is damaged")
	errDamaged = fault.Inputf("it is cut short or altered; use another copy")
)

// Reader reads a backup. An error that the file is to blame for matches fault.ErrBadInput.
type Reader struct {
	Header
	body    *body
	entries *tar.Reader
}

// NewReader reads the header.
func NewReader(from io.Reader) (*Reader, error) {
	r := &Reader{body: &body{from: bufio.NewReaderSize(from, 64<<10), sum: sha256.New()}}
	r.entries = tar.NewReader(r.body)
	header, err := r.named(headerName, maxHeader)
	switch {
	case r.body.err != nil:
		return nil, r.body.err
	case err != nil || json.Unmarshal(header, &r.Header) != nil || r.Format < 1:
		return nil, errForeign
	case r.Format > format:
		return nil, fault.Inputf("it has format %d, from a newer luat-go; upgrade this one", r.Format)
	}
	return r, nil
}

// Contents is what Unpack returns of a backup.
type Contents struct {
	State []byte
	// Sum is the checksum, which identifies the file.
	Sum   []byte
	Files int
}

// Unpack reads the rest. It gives the series' records to series, a part at a time, and makes the app's folder
// at dir, durably. Either may be left out, to check the file. Until it has succeeded, nothing is verified.
func (r *Reader) Unpack(series func(records map[string][]byte) error, dir string) (c Contents, err error) {
	tree, err := newTree(dir)
	if err != nil {
		return c, err
	}
	defer tree.close()
	c.State, err = r.named(stateName, maxRecords)
	for err == nil {
		var entry *tar.Header
		if entry, err = r.next(); err != nil {
			break
		}
		switch folder, name, _ := strings.Cut(strings.TrimSuffix(entry.Name, "/"), "/"); {
		case folder == seriesDir:
			err = r.readSeries(entry, series)
		case folder == filesDir && name == "" && entry.Typeflag == tar.TypeDir:
		case folder == filesDir && name != "." && name == path.Clean(name) && filepath.IsLocal(name):
			err = tree.add(name, entry, r.entries)
		default:
			err = fault.Inputf("it has the entry %q, which lies outside the app's folder", entry.Name)
		}
	}
	switch {
	case r.body.err != nil:
		return Contents{}, r.body.err
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF) && !r.body.whole():
		return Contents{}, errDamaged
	case !errors.Is(err, io.EOF):
		return Contents{}, err
	}
	c.Sum, c.Files = r.body.sum.Sum(nil), tree.files
	return c, tree.finish()
}

// next returns io.EOF after the last entry.
func (r *Reader) next() (*tar.Header, error) {
	entry, err := r.entries.Next()
	if errors.Is(err, io.EOF) {
		return nil, err
	} else if err != nil {
		return nil, errDamaged
	}
	for key := range entry.PAXRecords {
		if strings.HasPrefix(key, "GNU.sparse.") { // a few bytes could stand for any size
			return nil, errDamaged
		}
	}
	return entry, nil
}

func (r *Reader) named(name string, limit int64) ([]byte, error) {
	entry, err := r.next()
	if err != nil || entry.Name != name {
		return nil, errDamaged
	}
	return r.content(entry, limit)
}

func (r *Reader) content(entry *tar.Header, limit int64) ([]byte, error) {
	if entry.Typeflag != tar.TypeReg || entry.Size > limit {
		return nil, errDamaged
	}
	return io.ReadAll(r.entries)
}

func (r *Reader) readSeries(entry *tar.Header, take func(map[string][]byte) error) error {
	part, err := r.content(entry, maxRecords)
	if err != nil {
		return err
	}
	records := map[string][]byte{}
	for in := wire.NewReader(part); len(in.Rest()) > 0; {
		key, value := in.Text(), in.Bytes()
		if in.Err() != nil {
			return errDamaged
		}
		records[key] = value
	}
	if take == nil {
		return nil
	}
	if err := take(records); err != nil {
		return fmt.Errorf("its series: %w", err)
	}
	return nil
}

// body is a file without its trailer.
type body struct {
	from *bufio.Reader
	sum  hash.Hash
	err  error // of the source, which says nothing of the file
}

func (b *body) Read(p []byte) (int, error) {
	ahead, err := b.from.Peek(min(len(p)+trailerSize, b.from.Size()))
	if err != nil && !errors.Is(err, io.EOF) {
		b.err = err
		return 0, err
	}
	if len(ahead) <= trailerSize {
		return 0, err
	}
	n, err := b.from.Read(p[:len(ahead)-trailerSize])
	b.sum.Write(p[:n])
	return n, err
}

// whole reports whether just the right trailer is left.
func (b *body) whole() bool {
	rest, err := b.from.Peek(trailerSize + 1)
	return errors.Is(err, io.EOF) && bytes.Equal(rest, trailer(b.sum.Sum(nil)))
}
