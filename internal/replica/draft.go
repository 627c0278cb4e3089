package replica

import (
	"maps"
	"slices"

	"github.com/luat-go/luat-go/crdt"
)

// Draft shows its Data with writes of its own on top, which take effect on Commit or never.
// They replace nothing that arrived after they were made, and one to a key that had no value is a default, which loses to any other.
// After Commit it reads and writes the Data itself. It is safe for concurrent use.
type Draft struct {
	data    *Data
	staged  map[string]staged // by object id; nil after Commit
	seen    crdt.Spans        // a copy of the store's, as of changes
	changes uint64
}

// staged is a draft's writes to one object.
type staged struct {
	amount  float64
	cleared bool       // before the entries were written
	seen    crdt.Spans // when it was cleared
	entries map[string]entry
}

// Begin starts a Draft. One that is not wanted needs no cleaning up.
func (d *Data) Begin() *Draft { return &Draft{data: d, staged: map[string]staged{}} }

// Commit applies the draft's writes at once. A second call does nothing.
func (d *Draft) Commit() {
	t := &d.data.table
	d.data.locked(func() {
		for _, id := range slices.Sorted(maps.Keys(d.staged)) {
			own := d.staged[id]
			if own.amount != 0 {
				_ = t.add(id, own.amount) // Add checked it; only a write beside the draft can make it overflow now
			}
			if own.cleared {
				t.clear(id, own.seen)
			}
			for _, key := range slices.Sorted(maps.Keys(own.entries)) {
				t.put(crdt.Slot{Object: id, Key: key}, own.entries[key])
			}
		}
		d.staged, d.seen = nil, nil
	})
}

// Add adds to a counter. It refuses an amount that is not finite, or that overflows.
func (d *Draft) Add(counter Object, amount float64) (err error) {
	t, id := &d.data.table, counter.id()
	d.data.locked(func() {
		if d.staged == nil {
			err = t.add(id, amount)
			return
		}
		amount += d.staged[id].amount
		if err = t.store.CheckAdd(t.writer, id, amount); err == nil {
			d.staged[id] = staged{amount: amount}
		}
	})
	return err
}

// Put wins over a concurrent Delete or Clear. Among concurrent writes all nodes pick the same.
func (d *Draft) Put(o Object, key, value string) {
	d.write(o.id(), key, entry{value: value, exists: true})
}

// Delete undoes the writes to a key that this node has seen.
func (d *Draft) Delete(o Object, key string) { d.write(o.id(), key, entry{}) }

func (d *Draft) write(id, key string, next entry) {
	d.data.locked(func() {
		next.seen = d.seenNow()
		if d.staged == nil {
			d.data.table.put(crdt.Slot{Object: id, Key: key}, next)
			return
		}
		own := d.staged[id]
		if own.entries == nil {
			own.entries = map[string]entry{}
			d.staged[id] = own
		}
		if earlier, written := own.entries[key]; written {
			next.isDefault, next.seen = earlier.isDefault, earlier.seen // the draft has hidden what came since
		} else if own.cleared {
			next.seen = own.seen
		} else {
			_, exists := d.data.table.store.Get(crdt.Slot{Object: id, Key: key})
			next.isDefault = !exists
		}
		own.entries[key] = next
	})
}

// seenNow returns the dots that a write made now replaces. Staged writes share a copy until the store changes.
func (d *Draft) seenNow() crdt.Spans {
	t := &d.data.table
	if d.staged == nil {
		return t.store.Seen()
	}
	if changes := t.changes.Load(); d.seen == nil || d.changes != changes {
		d.seen, d.changes = slices.Clone(t.store.Seen()), changes
	}
	return d.seen
}

// Clear deletes every key of a set or a map.
func (d *Draft) Clear(o Object) {
	d.data.locked(func() {
		if d.staged == nil {
			d.data.table.clear(o.id(), d.seenNow())
		} else {
			d.staged[o.id()] = staged{cleared: true, seen: d.seenNow()}
		}
	})
}

// Sum returns the value of a counter.
func (d *Draft) Sum(counter Object) float64 {
	d.data.mu.Lock()
	defer d.data.mu.Unlock()
	id := counter.id()
	return d.data.table.store.Sum(id) + d.staged[id].amount
}

// Get returns the value under a key.
func (d *Draft) Get(o Object, key string) (value string, exists bool) {
	d.data.mu.Lock()
	defer d.data.mu.Unlock()
	id := o.id()
	if own, written := d.staged[id].entries[key]; written || d.staged[id].cleared {
		return own.value, own.exists
	}
	return d.data.table.store.Get(crdt.Slot{Object: id, Key: key})
}

// Values returns the values that were written apart under a key. The first is the one that Get gives.
func (d *Draft) Values(o Object, key string) []string {
	d.data.mu.Lock()
	defer d.data.mu.Unlock()
	id := o.id()
	own, written := d.staged[id].entries[key]
	switch {
	case own.exists:
		return []string{own.value}
	case written || d.staged[id].cleared:
		return nil
	}
	return d.data.table.store.Values(crdt.Slot{Object: id, Key: key})
}

// Count returns the number of keys. Its cost follows the draft's own writes.
func (d *Draft) Count(o Object) (count int) {
	d.data.mu.Lock()
	defer d.data.mu.Unlock()
	store, id := &d.data.table.store, o.id()
	own := d.staged[id]
	if !own.cleared {
		count = store.Len(id)
	}
	for key, e := range own.entries {
		if _, replaced := store.Get(crdt.Slot{Object: id, Key: key}); replaced && !own.cleared {
			count--
		}
		if e.exists {
			count++
		}
	}
	return count
}

// Each calls fn with every key and its value, in no order, under the lock. It copies neither.
func (d *Draft) Each(o Object, fn func(key, value string)) {
	d.data.mu.Lock()
	defer d.data.mu.Unlock()
	own := d.staged[o.id()]
	if !own.cleared {
		for key, value := range d.data.table.store.All(o.id()) {
			if _, replaced := own.entries[key]; !replaced {
				fn(key, value)
			}
		}
	}
	for key, e := range own.entries {
		if e.exists {
			fn(key, e.value)
		}
	}
}
