package series

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxKept bounds the memory of a snapshot.
const maxKept = 32 << 20

// Snapshot is the records of a set as they were at one moment. It reads them from the
// store as it goes, and copies only those that change before it has got to them.
type Snapshot struct {
	set    *Set
	prefix string

	// Guarded by set.mu.
	unread []string
	kept   map[string][]byte
	size   int
	err    error
}

// Snapshot includes what is unsaved. Close must follow.
func (s *Set) Snapshot() *Snapshot {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &Snapshot{set: s, prefix: s.prefix, kept: map[string][]byte{}}
	p.unread, p.err = s.records.Keys(s.prefix)
	for _, x := range s.indexes {
		for id, c := range x.changed {
			p.unread, p.kept[x.key(id)] = append(p.unread, x.key(id)), nil
			if c != nil {
				p.kept[x.key(id)] = bytes.Clone(c.unsaved)
				p.size += len(c.unsaved)
			}
		}
	}
	slices.Sort(p.unread)
	p.unread = slices.Compact(p.unread)
	s.snapshots = append(s.snapshots, p)
	return p
}

// keep is called before a record changes.
func (p *Snapshot) keep(key string) {
	_, unread := slices.BinarySearch(p.unread, key)
	if _, kept := p.kept[key]; kept || !unread || p.err != nil {
		return
	}
	p.kept[key], p.err = p.set.records.Get(key)
	if p.size += len(p.kept[key]); p.size > maxKept {
		p.kept, p.err = nil, errors.New("the app rewrites its series faster than they are being read")
	}
}

// Each visits the records, once. Their keys lack the set's prefix.
func (p *Snapshot) Each(visit func(key string, value []byte) error) error {
	for {
		key, value, err := p.next()
		if err == nil && value != nil {
			err = visit(strings.TrimPrefix(key, p.prefix), value)
		}
		if err != nil || key == "" {
			return err
		}
	}
}

func (p *Snapshot) next() (key string, value []byte, err error) {
	p.set.mu.Lock()
	defer p.set.mu.Unlock()
	if p.err != nil || len(p.unread) == 0 {
		return "", nil, p.err
	}
	key, p.unread = p.unread[0], p.unread[1:]
	value, kept := p.kept[key]
	if !kept {
		value, err = p.set.records.Get(key)
		return key, value, err
	}
	delete(p.kept, key)
	p.size -= len(value)
	return key, value, nil
}

// Close ends the copying. It does nothing to a nil snapshot.
func (p *Snapshot) Close() {
	if p == nil {
		return
	}
	p.set.mu.Lock()
	defer p.set.mu.Unlock()
	p.set.snapshots = slices.DeleteFunc(p.set.snapshots, func(other *Snapshot) bool { return other == p })
}

// CheckRecord returns why a key and a value cannot have come from Snapshot.Each, or nil.
func CheckRecord(key string, value []byte) error {
	_, number, _ := strings.Cut(key, "/")
	id, err := strconv.ParseUint(number, 16, 64)
	if err != nil || new(index).key(id) != number {
		return fmt.Errorf("the record %q has a wrong name", key)
	}
	if _, err := decodeChunk(value); err != nil {
		return fmt.Errorf("the record %q: %w", key, err)
	}
	return nil
}
