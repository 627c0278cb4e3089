package dashboard

import (
	"bytes"
	"encoding/json"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/storage/logbook"
)

const (
	keptLines = 500
	keptBytes = 2 << 20
)

// feed holds the latest view and the latest log lines, as JSON. Readers take what they lack at their
// own pace, so none can hold up a writer, and nothing piles up for one that has stopped reading.
type feed struct {
	mu      sync.Mutex
	view    []byte
	lines   [][]byte
	size    int // of lines
	newest  cursor
	changed chan struct{} // closed at the next change; nil while nobody waits
}

// cursor counts the views and the lines that a reader has had.
type cursor struct{ views, lines uint64 }

// update is what a reader lacks.
type update struct {
	view   []byte // nil if it is unchanged
	lines  [][]byte
	missed uint64 // lines that were dropped before the reader came for them
}

func (f *feed) setView(v view) {
	encoded, err := json.Marshal(v)
	f.mu.Lock()
	defer f.mu.Unlock()
	if err == nil && !bytes.Equal(encoded, f.view) {
		f.view = encoded
		f.newest.views++
		f.wake()
	}
}

func (f *feed) addLine(entry logbook.Entry) {
	entry.Time = encodable(entry.Time)
	line, err := json.Marshal(entry)
	if err != nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lines, f.size = append(f.lines, line), f.size+len(line)
	for len(f.lines) > keptLines || f.size > keptBytes && len(f.lines) > 1 {
		f.size -= len(f.lines[0])
		f.lines[0], f.lines = nil, f.lines[1:]
	}
	f.newest.lines++
	f.wake()
}

func (f *feed) wake() {
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

// read moves at to the present. It returns what came in between, and a channel that closes when there is more.
func (f *feed) read(at *cursor) (update, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var u update
	if at.views != f.newest.views {
		u.view = f.view
	}
	lacking := f.newest.lines - at.lines
	kept := min(lacking, uint64(len(f.lines)))
	u.lines = slices.Clone(f.lines[len(f.lines)-int(kept):])
	if at.lines > 0 {
		u.missed = lacking - kept
	}
	*at = f.newest
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	return u, f.changed
}
