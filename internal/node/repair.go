package node

import (
	"errors"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// repairingStore has the current release fetched again when a check finds that one of its files has changed on disk.
type repairingStore struct {
	store.Store
	env *env
}

func (s repairingStore) ReadBlob(hash blob.Hash) ([]byte, error) {
	data, err := s.Store.ReadBlob(hash)
	return data, s.check(hash, err)
}

func (s repairingStore) VerifyBlob(hash blob.Hash) error {
	return s.check(hash, s.Store.VerifyBlob(hash))
}

func (s repairingStore) check(hash blob.Hash, err error) error {
	if errors.Is(err, store.ErrDamaged) {
		s.env.log.Warn("refused a stored file that is damaged; fetching it again", "file", hash.Short())
		s.env.damaged.raise()
	}
	return err
}

// repair fetches whatever the current release lacks, at the start and after each damage.
func (r *runner) repair() {
	for ok := true; ok; ok = r.damaged.wait(r.ctx) {
		if current := r.view().Current; current.IndexSize > 0 && !r.fetcher.has(current) {
			_ = r.fetcher.need(r.app, current).wait(r.ctx) // the next start meets the error
			r.retry.raise()
		}
	}
}
