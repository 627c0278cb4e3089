package transfer

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"weak"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	// pageSpan is how much of a blob one page of its chunk list covers. It bounds the work of one request.
	pageSpan = 16 << 20
	// maxCached holds the lists of about 8 GiB of large blobs.
	maxCached     = 1 << 20
	cacheOverhead = 128
	// requestsPerCheck spaces out the checks of a blob that was found whole.
	requestsPerCheck = 16
)

var errBadRequest = fmt.Errorf("a request for files is refused: %w", wire.ErrMalformed)

// Source holds the blobs that a Server offers. A store.Store is one.
type Source interface {
	OpenBlob(h blob.Hash) (io.ReadSeekCloser, int64, error)
}

// verifier is a Source that can check a blob, and removes it if it is damaged.
type verifier interface {
	VerifyBlob(h blob.Hash) error
}

// Server answers the requests of Fetch and Holds. Its zero value is ready, and it is
// safe for concurrent use. It has no goroutines, and when idle it holds at most 1 MiB.
type Server struct {
	packer packer

	// scanning lets one request at a time read through a blob. Peers that want the same page wait, then find it cached.
	scanning      sync.Mutex
	cutter        weak.Pointer[cutter]
	foundWhole    blob.Hash
	requestsSince int

	mu     sync.Mutex
	pages  map[pageKey][]byte
	cached int
}

type pageKey struct {
	hash   blob.Hash
	bits   chunkBits
	offset int64
}

// Serve returns the reply to a request, of at most about 1 MiB. It reads the disk, so
// call it off any goroutine that must stay quick. A blob that cannot be read counts as
// absent; an error means that the request was malformed or of a newer format.
func (s *Server) Serve(source Source, request []byte) ([]byte, error) {
	r := wire.NewReader(request)
	if number := r.Uint(); number > format {
		return nil, errors.New("a request for files comes from a newer luat-go; upgrade this one")
	} else if number != format || len(request) > maxRequest {
		return nil, errBadRequest
	}
	op, joined := r.Uint(), r.Bytes()
	if len(joined) == 0 || len(joined)%hashSize != 0 || len(joined) > maxHashes*hashSize {
		return nil, errBadRequest
	}
	var hashes []blob.Hash
	for h := range slices.Chunk(joined, hashSize) {
		hashes = append(hashes, blob.Hash(h))
	}
	switch op {
	case opHas:
		return statuses(source, hashes), nil
	case opWhole:
		return s.packer.pack(wholeBlobs(source, hashes)), nil
	case opList, opRead:
		return s.servePart(source, op, hashes[0], &r)
	case opVerify:
		s.check(source, hashes[0])
		return newReply(0), nil
	}
	return nil, errBadRequest
}

func statuses(source Source, hashes []blob.Hash) []byte {
	reply := newReply(len(hashes))
	for _, h := range hashes {
		status := byte(statusLacking)
		if content, _, err := source.OpenBlob(h); err == nil {
			status = statusHeld
			_ = content.Close()
		}
		reply = append(reply, status)
	}
	return reply
}

func wholeBlobs(source Source, hashes []blob.Hash) []byte {
	reply, room := newReply(0), int64(maxContent)
	for _, h := range hashes {
		data, ok := readWhole(source, h, room)
		if !ok {
			reply = append(reply, statusLacking)
			continue
		}
		room -= int64(len(data))
		reply = wire.AppendBytes(append(reply, statusHeld), data)
	}
	return reply
}

func readWhole(source Source, h blob.Hash, limit int64) ([]byte, bool) {
	content, size, err := source.OpenBlob(h)
	if err != nil {
		return nil, false
	}
	defer content.Close()
	if size > limit {
		return nil, false
	}
	data := make([]byte, size)
	_, err = io.ReadFull(content, data)
	return data, err == nil
}

func (s *Server) servePart(source Source, op uint64, h blob.Hash, r *wire.Reader) ([]byte, error) {
	lacking := append(newReply(1), statusLacking)
	content, size, err := source.OpenBlob(h)
	if err != nil {
		return lacking, nil //nolint:nilerr // What cannot be opened is absent.
	}
	defer content.Close()
	var reply []byte
	if op == opList {
		reply, err = s.list(content, h, size, r)
	} else if reply, err = readRanges(content, size, r); err == nil {
		reply = s.packer.pack(reply)
	}
	if err != nil && !errors.Is(err, errBadRequest) {
		// The blob is shorter than the peer knows it to be, or the disk fails.
		_ = content.Close()
		s.check(source, h)
		return lacking, nil
	}
	return reply, err
}

func readRanges(content io.ReadSeeker, size int64, r *wire.Reader) ([]byte, error) {
	reply := append(newReply(1), statusHeld)
	for room := uint64(maxContent); len(r.Rest()) > 0; {
		offset, length := r.Uint(), r.Uint()
		if length == 0 || length > room {
			return nil, errBadRequest
		}
		if offset > uint64(size) {
			return nil, io.ErrUnexpectedEOF
		}
		room -= length
		if _, err := content.Seek(int64(offset), io.SeekStart); err != nil {
			return nil, err
		}
		start := len(reply)
		reply = append(reply, make([]byte, length)...)
		if _, err := io.ReadFull(content, reply[start:]); err != nil {
			return nil, err
		}
	}
	return reply, nil
}

func (s *Server) list(content io.ReadSeeker, h blob.Hash, size int64, r *wire.Reader) ([]byte, error) {
	bits, offset := r.Uint(), r.Uint()
	if r.Err() != nil || bits < uint64(minBits) || bits > uint64(maxBits) {
		return nil, errBadRequest
	}
	if offset >= uint64(size) {
		return nil, io.ErrUnexpectedEOF
	}
	key := pageKey{hash: h, bits: chunkBits(bits), offset: int64(offset)}
	if page := s.cachedPage(key); page != nil {
		return page, nil
	}
	s.scanning.Lock()
	defer s.scanning.Unlock()
	if page := s.cachedPage(key); page != nil {
		return page, nil
	}
	c := s.cutter.Value()
	if c == nil {
		c = new(cutter)
		s.cutter = weak.Make(c)
	}
	page := append(newReply(1), statusHeld)
	err := c.cut(content, key.offset, key.bits, func(next chunk) bool {
		page = appendChunk(page, next)
		return next.end()-key.offset < pageSpan
	})
	if err != nil {
		return nil, err
	}
	s.cachePage(key, slices.Clone(page))
	return page, nil
}

func (s *Server) cachedPage(key pageKey) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.pages[key])
}

// cachePage starts afresh when the cache is full: by then most of it is of old releases.
func (s *Server) cachePage(key pageKey, page []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	cost := len(page) + cacheOverhead
	if s.pages == nil || s.cached+cost > maxCached {
		s.pages, s.cached = map[pageKey][]byte{}, 0
	}
	s.pages[key] = page
	s.cached += cost
}

// check has the source drop a damaged copy, which would otherwise be sent again and again.
func (s *Server) check(source Source, h blob.Hash) {
	s.scanning.Lock()
	defer s.scanning.Unlock()
	s.mu.Lock()
	maps.DeleteFunc(s.pages, func(key pageKey, _ []byte) bool { return key.hash == h })
	s.mu.Unlock()
	s.requestsSince++
	if h == s.foundWhole && s.requestsSince < requestsPerCheck {
		return
	}
	if v, ok := source.(verifier); ok && v.VerifyBlob(h) == nil {
		s.foundWhole, s.requestsSince = h, 0
	}
}
