package node

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/wire"
)

// below is put between a record's key and the names of its parts. No app's name has it.
const below = "\x00"

// deltasSize is up to where deltas share a record. Few records make a start quick, and a small one keeps a commit within a page.
const deltasSize = 1 << 10

// chain is a value that is stored as a snapshot, and numbered records of the deltas that follow it.
type chain struct {
	records *store.Staging
	key     string
	count   int // of the records of deltas
	deltas  int
	last    []byte // the last of those, if it has room
}

func (c *chain) deltaKey(number int) string { return fmt.Sprintf("%s%s%08x", c.key, below, number) }

func (c *chain) read() (snapshot []byte, deltas [][]byte, err error) {
	keys, err := c.records.Keys(c.key + below)
	if err != nil {
		return nil, nil, err
	}
	c.count, c.last = len(keys), nil
	for _, key := range keys {
		record, err := c.records.Get(key)
		r := wire.NewReader(record)
		for err == nil && len(r.Rest()) > 0 {
			deltas = append(deltas, r.Bytes())
			err = r.Err()
		}
		if err != nil {
			return nil, nil, fmt.Errorf("the record %q: %w", key, err)
		}
	}
	c.deltas = len(deltas)
	snapshot, err = c.records.Load(c.key)
	return snapshot, deltas, err
}

// put stages a snapshot, which replaces all, or one more delta. Nil data changes nothing.
func (c *chain) put(data []byte, whole bool) {
	switch {
	case data == nil:
	case whole:
		for ; c.count > 0; c.count-- {
			c.records.Put(c.deltaKey(c.count), nil)
		}
		c.last, c.deltas = nil, 0
		c.records.Replace(c.key, data)
	default:
		if c.last == nil || len(c.last)+len(data) > deltasSize {
			c.count, c.last = c.count+1, nil
		}
		c.last, c.deltas = wire.AppendBytes(slices.Clip(c.last), data), c.deltas+1
		c.records.Put(c.deltaKey(c.count), c.last)
		if len(c.last) >= deltasSize {
			c.last = nil
		}
	}
}

// verifyChain reports whether what a store has of the chain with that key can be read.
func verifyChain(s store.Store, key string) error {
	keys, err := s.Keys(key + below)
	for _, key := range append(keys, key) {
		err = cmp.Or(err, s.Verify(key))
	}
	return err
}
