package transfer

import (
	"bytes"
	"context"
	"errors"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

// fetchSmall gets small blobs, until the peer has none of those in one request. Its error is errLacking only if none came.
func (f *fetch) fetchSmall(ctx context.Context, from *peer, batch []*item) error {
	for rest := batch; len(rest) > 0; {
		limit := f.peers.requestSize(from)
		count := fitting(rest, limit, func(it *item) int { return int(it.Size) })
		var err error
		if rest[0].Size > int64(max(limit, alwaysWhole)) {
			// On a thin link one such reply would show no progress for a minute.
			err = f.fetchChunks(ctx, from, rest[0])
		} else {
			err = f.receiveWhole(ctx, from, rest[:count])
		}
		if errors.Is(err, errLacking) && len(rest) < len(batch) {
			break
		}
		if err != nil {
			return err
		}
		rest = rest[count:]
	}
	return nil
}

// fitting returns how many of the first things have at most limit bytes together, but at least one.
func fitting[T any](things []T, limit int, size func(T) int) int {
	for i, thing := range things {
		limit -= size(thing)
		if limit < 0 {
			return max(i, 1)
		}
	}
	return len(things)
}

// receiveWhole gets small blobs in one request. Its error is errLacking only if the peer has none of them.
func (f *fetch) receiveWhole(ctx context.Context, from *peer, batch []*item) error {
	var hashes []blob.Hash
	var size int
	for _, it := range batch {
		hashes = append(hashes, it.Hash)
		size += int(it.Size)
	}
	reply, err := f.peers.ask(ctx, from, query{request: newRequest(opWhole, hashes...), size: size})
	if err != nil {
		return err
	}
	result := errLacking
	var wrong *item
	r := wire.NewReader(reply)
	for _, it := range batch {
		if r.Uint() == statusLacking {
			continue
		}
		err := f.Store.Import(it.Hash, bytes.NewReader(r.Bytes()))
		switch {
		case errors.Is(err, store.ErrDamaged):
			wrong = it
		case err != nil:
			return storeError{err}
		default:
			result = nil
			f.report(it, it.Size)
		}
	}
	if wrong != nil {
		f.peers.askToVerify(ctx, from, wrong.Hash)
		return corrupt("file %s does not match its hash", wrong.Hash.Short())
	}
	if r.Err() != nil {
		return corrupt("a reply is cut short")
	}
	return result
}
