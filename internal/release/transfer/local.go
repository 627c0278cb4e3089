package transfer

import (
	"bytes"
	"context"
	"io"

	"github.com/luat-go/luat-go/internal/storage/store"
)

const (
	maxLike = 8
	// Similar blobs are searched for up to searchFactor times the wanted size, plus
	// searchExtra, so the work stays in line with what it could save.
	searchFactor = 4
	searchExtra  = 1 << 20
)

// localChunks finds chunks in the blobs that a Want is like. It reads them on first need.
type localChunks struct {
	source Source
	want   Want
	bits   chunkBits

	blobs  []io.ReadSeekCloser
	places map[chunkID]place
}

type place struct {
	content io.ReadSeeker
	offset  int64
}

// read fills data with the chunk, if a similar blob has it intact.
func (l *localChunks) read(ctx context.Context, id chunkID, data []byte) bool {
	if l.places == nil {
		l.search(ctx)
	}
	at, ok := l.places[id]
	if !ok {
		return false
	}
	if _, err := at.content.Seek(at.offset, io.SeekStart); err != nil {
		return false
	}
	_, err := io.ReadFull(at.content, data)
	return err == nil && idOf(data) == id
}

func (l *localChunks) search(ctx context.Context) {
	l.places = map[chunkID]place{}
	budget := searchFactor*l.want.Size + searchExtra
	var cutter cutter
	for _, h := range l.want.Like {
		if budget <= 0 || len(l.blobs) == maxLike {
			return
		}
		content, _, err := l.source.OpenBlob(h)
		if err != nil {
			continue
		}
		l.blobs = append(l.blobs, content)
		// What cannot be read is fetched instead.
		_ = cutter.cut(content, 0, l.bits, func(c chunk) bool {
			l.places[c.id] = place{content: content, offset: c.offset}
			budget -= int64(c.length)
			return budget > 0 && ctx.Err() == nil
		})
	}
}

func (l *localChunks) close() {
	for _, content := range l.blobs {
		_ = content.Close()
	}
}

// openTarget returns where to assemble a blob. A small one is assembled in memory,
// so that it needs no sync of its own and no room on the disk.
func openTarget(blobs Store, want Want) (store.Partial, error) {
	if want.Size > store.SmallBlob {
		return blobs.Partial(want.Hash)
	}
	return &smallTarget{blobs: blobs, want: want, data: make([]byte, want.Size)}, nil
}

// smallTarget is read and written only at chunks that parsePage has fitted to its size.
type smallTarget struct {
	blobs Store
	want  Want
	data  []byte
}

func (t *smallTarget) ReadAt(p []byte, offset int64) (int, error) {
	return bytes.NewReader(t.data).ReadAt(p, offset)
}

func (t *smallTarget) WriteAt(p []byte, offset int64) (int, error) {
	return copy(t.data[offset:], p), nil
}

func (t *smallTarget) Finish() error { return t.blobs.Import(t.want.Hash, bytes.NewReader(t.data)) }
func (t *smallTarget) Close() error  { return nil }
