package transfer

import (
	"bytes"
	"context"
	"errors"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

// fetchWhole gets small blobs in one request. Its error is errLacking only if the peer has none of them.
func (f *fetch) fetchWhole(ctx context.Context, from *peer, batch []*item) error {
	var hashes []blob.Hash
	var size int64
	for _, it := range batch {
		hashes = append(hashes, it.Hash)
		size += it.Size
	}
	reply, err := f.peers.ask(ctx, from, newRequest(opWhole, hashes...), size)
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
