// Package packfile writes and reads a signed release as one file. Neither holds more than the index in memory.
//
// The file has these parts, and nothing after them:
//
//	luat-go pack 1\n  the format
//	manifest          the signed manifest, after its length in 4 bytes, big-endian
//	checksum          the SHA-256 of the two parts above
//	index             which the manifest names by its hash and size
//	files             each distinct one once, in the order of the index, which has their hashes and sizes
package packfile

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	magic  = "luat-go pack %d\n"
	format = 1

	maxManifest = 1 << 20
)

var (
	errForeign = fault.Inputf("it is not a file of `luat-go pack`, or its start is damaged")
	errDamaged = fault.Inputf("it is cut short or altered; copy it again")
)

func header(manifest []byte) []byte {
	head := binary.BigEndian.AppendUint32(fmt.Appendf(nil, magic, format), uint32(len(manifest)))
	head = append(head, manifest...)
	sum := blob.Sum(head)
	return append(head, sum[:]...)
}

// distinct returns the files of content that a pack holds.
func distinct(content *release.Content) (files []release.File) {
	seen := map[blob.Hash]bool{}
	for _, file := range content.Files {
		if !seen[file.Hash] {
			seen[file.Hash], files = true, append(files, file)
		}
	}
	return files
}

// Write writes the release of a bundle. A file that has been edited since it was hashed gives release.ErrChanged.
func Write(ctx context.Context, to io.Writer, signed *release.Release, bundle *release.Bundle) error {
	if _, err := to.Write(header(signed.Raw)); err != nil {
		return err
	}
	index := release.File{Hash: bundle.Hash, Size: signed.IndexSize}
	for _, file := range append([]release.File{index}, distinct(bundle.Content)...) {
		source, _, err := bundle.Open(file.Hash)
		if err != nil {
			return fault.Input(err)
		}
		err = copyChecked(ctx, to, source, file)
		_ = source.Close() // it was only read
		if errors.Is(err, errDamaged) {
			return fault.Inputf("%s %w; try again once nothing writes to it", file.Path, release.ErrChanged)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// Recognize returns nil if a file begins as a pack that this program reads.
func Recognize(from io.Reader) error {
	var found int
	if _, err := fmt.Fscanf(io.LimitReader(from, 32), magic, &found); errors.As(err, new(*fs.PathError)) {
		return err
	} else if err != nil || found < 1 {
		return errForeign
	}
	if found > format {
		return fault.Inputf("it has format %d, from a newer luat-go; upgrade this one", found)
	}
	return nil
}

// Read checks every byte of a pack, and that a publisher of fleet has signed it. The bundle goes on reading from file.
// An error that the file is to blame for matches fault.ErrBadInput.
func Read(ctx context.Context, file *io.SectionReader, fleet trust.Fleet) (*release.Release, *release.Bundle, error) {
	manifest, err := readHeader(file)
	if err != nil {
		return nil, nil, err
	}
	signed, err := release.Verify(manifest, fleet)
	if errors.Is(err, trust.ErrOtherFleet) {
		return nil, nil, fault.Inputf("it was packed for another fleet than %q; pick that one with --fleet, or pack it in this one", fleet.Name)
	} else if err == nil {
		err = signed.Readable()
	}
	if err != nil {
		return nil, nil, fault.Input(err)
	}
	offset := int64(len(header(manifest)))
	next := func(size int64) *io.SectionReader {
		offset += size
		return io.NewSectionReader(file, offset-size, size)
	}
	var index bytes.Buffer
	if err := copyChecked(ctx, &index, next(signed.IndexSize), release.File{Hash: signed.Content, Size: signed.IndexSize}); err != nil {
		return nil, nil, err
	}
	parts := sections{}
	bundle, err := release.OpenBundle(index.Bytes(), parts.open)
	if err != nil {
		return nil, nil, fault.Input(err)
	}
	files := distinct(bundle.Content)
	for _, f := range files {
		parts[f.Hash] = next(f.Size)
	}
	if offset != file.Size() {
		return nil, nil, errDamaged
	}
	for _, f := range files {
		if err := copyChecked(ctx, io.Discard, parts.open(f), f); err != nil {
			return nil, nil, err
		}
	}
	return signed, bundle, nil
}

// sections are the files in a pack.
type sections map[blob.Hash]*io.SectionReader

// open returns a reader with a position of its own.
func (s sections) open(file release.File) io.ReadSeeker {
	return io.NewSectionReader(s[file.Hash], 0, file.Size)
}

// readHeader returns the signed manifest.
func readHeader(file *io.SectionReader) ([]byte, error) {
	head, err := io.ReadAll(io.NewSectionReader(file, 0, int64(len(header(nil)))+maxManifest))
	if err == nil {
		err = Recognize(bytes.NewReader(head))
	}
	if err != nil {
		return nil, err
	}
	_, rest, _ := bytes.Cut(head, []byte("\n"))
	if len(rest) < 4 || int64(binary.BigEndian.Uint32(rest)) > int64(len(rest)-4) {
		return nil, errDamaged
	}
	manifest := rest[4:][:binary.BigEndian.Uint32(rest)]
	if !bytes.HasPrefix(head, header(manifest)) {
		return nil, errDamaged
	}
	return manifest, nil
}

// copyChecked copies a file, and gives errDamaged if it has another size or hash.
func copyChecked(ctx context.Context, to io.Writer, from io.Reader, file release.File) error {
	const step = 4 << 20
	sum := sha256.New()
	to = io.MultiWriter(to, sum)
	for left := file.Size; left > 0; left -= step {
		if _, err := io.CopyN(to, from, min(left, step)); errors.Is(err, io.EOF) {
			return errDamaged
		} else if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	if blob.Hash(sum.Sum(nil)) != file.Hash {
		return errDamaged
	}
	return nil
}
