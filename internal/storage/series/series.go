// Package series keeps histories of values by time. They lie in a store's records, in small chunks,
// so that neither memory nor the bytes written for an entry grow with the history.
package series

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"sync"
)

// The size of a series for which none is given, and the most that can be.
const (
	DefaultSize = 64 << 20
	MaxSize     = 1 << 30
)

// expiredPerAdd paces the deleting of expired entries. While the date is wrongly ahead, few are lost.
const expiredPerAdd = 2

// Records is where the series lie. It must show what Save has put.
type Records interface {
	Get(key string) ([]byte, error)
	Keys(prefix string) ([]string, error)
}

// Set is all the series of one app. It is safe for concurrent use.
type Set struct {
	records Records

	mu        sync.Mutex
	prefix    string
	indexes   map[string]*index
	snapshots []*Snapshot
}

// NewSet returns the series whose records start with prefix.
func NewSet(records Records, prefix string) *Set {
	return &Set{records: records, prefix: prefix, indexes: map[string]*index{}}
}

// Save hands over the records that have changed since the last call. A nil value deletes its key.
func (s *Set) Save(put func(key string, value []byte)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, x := range s.indexes {
		x.save(func(key string, value []byte) {
			for _, snapshot := range s.snapshots {
				snapshot.keep(key)
			}
			put(key, value)
		})
	}
}

// Switch makes the set that of another prefix, and forgets what was added since Save.
func (s *Set) Switch(prefix string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.prefix = prefix
	clear(s.indexes)
}

// Revert forgets what was added since Save.
func (s *Set) Revert() {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.indexes, func(_ string, x *index) bool { return len(x.changed) > 0 })
}

// Series is a view of one series at one moment.
type Series struct {
	Set  *Set
	Name string
	// Size bounds it in bytes.
	Size int64
	// Earliest is the time before which entries have expired.
	Earliest float64
}

func (s Series) use(work func(*index) error) (err error) {
	set := s.Set
	set.mu.Lock()
	defer set.mu.Unlock()
	x := set.indexes[s.Name]
	if x == nil {
		if x, err = loadIndex(set.records, set.prefix+url.PathEscape(s.Name)+"/"); err != nil {
			return err
		}
		set.indexes[s.Name] = x
	}
	return work(x)
}

// Add adds an entry after those of the same time, and drops what no longer fits.
func (s Series) Add(time float64, value []byte) error {
	e := Entry{Time: time, Value: value}
	if !finite(time) {
		return errors.New("the time is not a finite number")
	}
	if size := int64(len(value)) + 32; size > s.Size {
		return fmt.Errorf("the value takes %d bytes, and the whole series may take %d; raise its size", size, s.Size)
	}
	return s.use(func(x *index) error {
		if err := x.add(e); err != nil {
			return err
		}
		for range expiredPerAdd {
			if len(x.chunks) == 0 || x.chunks[0].first.Time >= s.Earliest {
				break
			}
			if err := x.dropFirst(x.chunks[0]); err != nil {
				return err
			}
		}
		return x.trim(s.Size)
	})
}

// Cursor walks through part of a series in order of time. It leaves out what is added after its first step.
type Cursor struct {
	series  Series
	last    Entry
	to      float64
	lastSeq uint64
	ahead   []Entry
}

// Cursor starts a walk through the entries with from <= Time < to.
func (s Series) Cursor(from, to float64) *Cursor {
	return &Cursor{series: s, last: Entry{Time: max(from, s.Earliest)}, to: to, lastSeq: math.MaxUint64}
}

// Next returns the next entry, if there is one.
func (c *Cursor) Next() (e Entry, ok bool, err error) {
	for {
		if len(c.ahead) == 0 {
			err = c.series.use(func(x *index) (err error) {
				c.lastSeq = min(c.lastSeq, x.lastSeq)
				c.ahead, err = x.after(c.last)
				return err
			})
		}
		if len(c.ahead) == 0 || c.ahead[0].Time >= c.to {
			return Entry{}, false, err
		}
		c.last, c.ahead = c.ahead[0], c.ahead[1:]
		if c.last.seq <= c.lastSeq {
			return c.last, true, nil
		}
	}
}

// Last returns up to n entries with the latest times, the earliest first.
func (s Series) Last(n int) (last []Entry, err error) {
	err = s.use(func(x *index) error {
		for _, c := range slices.Backward(x.chunks) {
			entries, _, err := x.read(c)
			if err != nil {
				return err
			}
			for _, e := range slices.Backward(entries) {
				if len(last) == n || e.Time < s.Earliest {
					return nil
				}
				last = append(last, e)
			}
		}
		return nil
	})
	slices.Reverse(last)
	return last, err
}

// Count returns the number of entries that have not expired.
func (s Series) Count() (count int, err error) {
	err = s.use(func(x *index) error {
		start := Entry{Time: s.Earliest}
		at := x.find(start)
		if at == len(x.chunks) {
			return nil
		}
		count = x.count
		for _, c := range x.chunks[:at+1] {
			count -= c.count
		}
		unexpired, err := x.after(start)
		count += len(unexpired)
		return err
	})
	return count, err
}
