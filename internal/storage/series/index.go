package series

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"strconv"
	"strings"
)

// index is one series: its chunks, in the order of their entries.
type index struct {
	records Records
	prefix  string

	chunks      []*chunk
	count       int
	size        int64
	lastID      uint64
	lastSeq     uint64
	changed     map[uint64]*chunk // nil for one that is gone
	oldestAdded *chunk            // where trimming last took an entry from
}

func loadIndex(records Records, prefix string) (*index, error) {
	keys, err := records.Keys(prefix)
	if err != nil {
		return nil, err
	}
	x := &index{records: records, prefix: prefix, changed: map[uint64]*chunk{}}
	for _, key := range keys {
		id, err := strconv.ParseUint(strings.TrimPrefix(key, prefix), 16, 64)
		if err != nil {
			return nil, fmt.Errorf("the record %q has a wrong name", key)
		}
		c := &chunk{id: id}
		entries, size, err := x.read(c)
		if err != nil {
			return nil, err
		}
		c.describe(entries, size)
		x.chunks, x.count, x.size, x.lastID = append(x.chunks, c), x.count+c.count, x.size+int64(size), max(x.lastID, id)
		for _, e := range entries {
			x.lastSeq = max(x.lastSeq, e.seq)
		}
	}
	slices.SortFunc(x.chunks, func(a, b *chunk) int { return a.first.compare(b.first) })
	return x, nil
}

func (x *index) key(id uint64) string { return fmt.Sprintf("%s%012x", x.prefix, id) }

func (x *index) read(c *chunk) (entries []Entry, size int, err error) {
	data := c.unsaved
	if data == nil {
		data, err = x.records.Get(x.key(c.id))
	}
	if err == nil {
		entries, err = decodeChunk(data)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("the record %q: %w", x.key(c.id), err)
	}
	return entries, len(data), nil
}

// find returns the first chunk that has an entry after e, or the number of chunks.
func (x *index) find(e Entry) int {
	return sort.Search(len(x.chunks), func(i int) bool { return x.chunks[i].last.compare(e) > 0 })
}

func (x *index) add(e Entry) error {
	x.lastSeq++
	e.seq = x.lastSeq
	size := len(e.appendTo(nil))
	at := x.find(e)
	if at == len(x.chunks) || e.compare(x.chunks[at].first) < 0 {
		// It lies between two chunks, as most do. So it extends the earlier one, which then fills up completely.
		if at == 0 || x.chunks[at-1].size+size > chunkSize {
			x.insert(at, []Entry{e})
			return nil
		}
		at--
	}
	c := x.chunks[at]
	if c.unsaved != nil && e.compare(c.last) > 0 {
		c.unsaved, c.last, c.count, c.size = e.appendTo(c.unsaved), e.position(), c.count+1, c.size+size
		x.count, x.size = x.count+1, x.size+int64(size)
		return nil
	}
	entries, _, err := x.read(c)
	if err != nil {
		return err
	}
	place, _ := slices.BinarySearchFunc(entries, e, Entry.compare)
	entries = slices.Insert(entries, place, e)
	if c.size+size > chunkSize {
		x.insert(at+1, entries[len(entries)/2:])
		entries = entries[:len(entries)/2]
	}
	x.write(c, entries)
	return nil
}

func (x *index) insert(at int, entries []Entry) {
	x.lastID++
	c := &chunk{id: x.lastID}
	x.chunks = slices.Insert(x.chunks, at, c)
	x.write(c, entries)
}

func (x *index) write(c *chunk, entries []Entry) {
	x.count, x.size = x.count-c.count, x.size-int64(c.size)
	c.unsaved = encodeChunk(entries)
	c.describe(entries, len(c.unsaved))
	x.count, x.size, x.changed[c.id] = x.count+c.count, x.size+int64(c.size), c
}

// dropFirst removes the first entry of a chunk.
func (x *index) dropFirst(c *chunk) error {
	if c.count > 1 {
		entries, _, err := x.read(c)
		if err == nil {
			x.write(c, entries[1:])
		}
		return err
	}
	at := slices.Index(x.chunks, c)
	x.chunks = slices.Delete(x.chunks, at, at+1)
	x.count, x.size, x.changed[c.id] = x.count-1, x.size-int64(c.size), nil
	if x.oldestAdded == c {
		x.oldestAdded = nil
	}
	return nil
}

// trim drops entries until the series fits in size bytes. It starts where they were added longest
// ago, and not at the earliest time: a node whose date has gone back must not drop its new entries.
func (x *index) trim(size int64) error {
	for x.size > size {
		if x.oldestAdded == nil {
			x.oldestAdded = slices.MinFunc(x.chunks, func(a, b *chunk) int { return cmp.Compare(a.first.seq, b.first.seq) })
		}
		if err := x.dropFirst(x.oldestAdded); err != nil {
			return err
		}
	}
	return nil
}

// after returns the entries that follow e, as far as they lie in one chunk.
func (x *index) after(e Entry) ([]Entry, error) {
	at := x.find(e)
	if at == len(x.chunks) {
		return nil, nil
	}
	entries, _, err := x.read(x.chunks[at])
	return entries[sort.Search(len(entries), func(i int) bool { return entries[i].compare(e) > 0 }):], err
}

func (x *index) save(put func(key string, value []byte)) {
	for id, c := range x.changed {
		if c == nil {
			put(x.key(id), nil)
		} else {
			put(x.key(id), c.unsaved)
			c.unsaved = nil
		}
	}
	clear(x.changed)
}
