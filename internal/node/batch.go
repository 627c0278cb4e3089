package node

import (
	"hash/maphash"

	"github.com/luat-go/luat-go/internal/storage/store"
)

// batch holds records until the store has taken them, so that a full disk loses nothing while the node lives.
type batch struct {
	store     store.Store
	commit    func(map[string][]byte) error
	notice    func(string)
	unwritten map[string][]byte
	seed      maphash.Seed
	written   map[string]uint64 // the hash of each record as the store has it
}

func newBatch(from store.Store, commit func(map[string][]byte) error, notice func(string)) *batch {
	return &batch{from, commit, notice, map[string][]byte{}, maphash.MakeSeed(), map[string]uint64{}}
}

// put queues a record for the next write, unless the store has it already. A nil value deletes it.
func (b *batch) put(key string, value []byte) {
	if known, ok := b.written[key]; ok && value != nil && known == maphash.Bytes(b.seed, value) {
		delete(b.unwritten, key)
	} else {
		b.unwritten[key] = value
	}
}

// get returns a record as the next write will leave it.
func (b *batch) get(key string) []byte {
	if value, ok := b.unwritten[key]; ok {
		return value
	}
	value, err := b.store.Get(key)
	if err != nil {
		b.notice("a saved state cannot be read: " + err.Error())
	}
	return value
}

func (b *batch) write() error {
	if len(b.unwritten) == 0 {
		return nil
	}
	if err := b.commit(b.unwritten); err != nil {
		return err
	}
	for key, value := range b.unwritten {
		if value == nil {
			delete(b.written, key)
		} else {
			b.written[key] = maphash.Bytes(b.seed, value)
		}
	}
	clear(b.unwritten)
	return nil
}
