package node

import (
	"errors"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// mendingStore has the running release fetched again when a check finds that one of its files has changed on disk.
type mendingStore struct {
	store.Store
	node *Node
}

func (m mendingStore) ReadBlob(hash blob.Hash) ([]byte, error) {
	data, err := m.Store.ReadBlob(hash)
	return data, m.mend(hash, err)
}

func (m mendingStore) VerifyBlob(hash blob.Hash) error { return m.mend(hash, m.Store.VerifyBlob(hash)) }

func (m mendingStore) mend(hash blob.Hash, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		m.node.log.Warn("refused a stored file that is damaged; fetching it again", "file", hash.Short())
		m.node.damaged.raise()
	}
	return err
}

// mend fetches whatever the running release lacks, at the start and after each damage.
func (r *runner) mend() {
	for {
		if current := r.view.Load().Current; current.IndexSize > 0 && !r.complete(current) {
			select {
			case <-r.supply.need(r.app, current).done:
				r.mended.raise()
			case <-r.ctx.Done():
			}
		}
		select {
		case <-r.damaged:
		case <-r.ctx.Done():
			return
		}
	}
}
