// Package logbook keeps what a node and its app have logged, within a bound on disk,
// and lets others read and follow it without ever slowing the writer.
package logbook

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fifo"
)

const (
	maxText   = 16 << 10
	maxFields = 32
	// followBuffer is how many bytes a follower may fall behind before it misses lines.
	followBuffer = 1 << 20
)

// The sources of an entry.
const (
	SourcePrint = "print"
	SourceApp   = "app"
	SourceNode  = "node"
)

// Entry is one line of a log.
type Entry struct {
	Time time.Time `json:"time" msgpack:"Time"`
	// Node and ID are filled in by the reader.
	Node string `json:"node,omitempty" msgpack:"Node"`
	ID   string `json:"id,omitempty" msgpack:"ID"`
	// Level is debug, info, warn or error. What the app prints is info.
	Level string `json:"level" msgpack:"Level"`
	// Source is print, app (luat.log) or node.
	Source    string            `json:"source" msgpack:"Source"`
	Message   string            `json:"message" msgpack:"Message"`
	Fields    map[string]string `json:"fields,omitempty" msgpack:"Fields"`
	Traceback string            `json:"traceback,omitempty" msgpack:"Traceback"`
	// Count, if set, is how many occurrences of a repeating warning or error the entry stands for.
	Count int `json:"count,omitempty" msgpack:"Count"`
}

func (e *Entry) size() int {
	size := 100 + len(e.Message) + len(e.Traceback)
	for key, value := range e.Fields {
		size += len(key) + len(value)
	}
	return size
}

// Query picks entries.
type Query struct {
	// Since, if positive, leaves out what is older.
	Since time.Duration `msgpack:"Since"`
	// Level is the lowest one wanted; empty means all.
	Level string `msgpack:"Level"`
	// Tail, if positive, keeps only that many of the latest entries.
	Tail int `msgpack:"Tail"`
	// Follow goes on with new entries.
	Follow bool `msgpack:"Follow"`
}

// ParseLevel reads the name of a level. Empty means the lowest.
func ParseLevel(name string) (slog.Level, error) {
	switch strings.ToLower(name) {
	case "", "debug":
		return slog.LevelDebug, nil
	case "info":
		return slog.LevelInfo, nil
	case "warn", "warning":
		return slog.LevelWarn, nil
	case "error":
		return slog.LevelError, nil
	}
	return 0, fmt.Errorf("%q is not a level; use debug, info, warn or error", name)
}

func (e *Entry) reaches(lowest slog.Level) bool {
	level, _ := ParseLevel(e.Level)
	return level >= lowest
}

// Book is one node's log. It is safe for concurrent use.
type Book struct {
	clock clock.Clock

	mu        sync.Mutex
	files     files
	followers map[*follower]struct{}
	repeats   map[string]*repeat
	partial   []byte // printed, and not yet a whole line
	stopFlush func() bool
	closed    bool
}

type follower struct {
	lowest  slog.Level
	queue   fifo.Queue[Entry]
	bytes   int
	skipped int
	more    chan struct{}
}

// Open returns the book in dir. It touches the disk only when there is something to write.
func Open(dir string, c clock.Clock) *Book {
	return &Book{clock: clock.OrSystem(c), files: files{dir: dir}, followers: map[*follower]struct{}{}, repeats: map[string]*repeat{}}
}

func (b *Book) add(entry Entry) {
	if b.closed {
		return
	}
	b.files.append(entry)
	if entry.Level == "error" {
		// The process may be about to die.
		b.files.flush()
	} else if b.stopFlush == nil {
		b.stopFlush = b.clock.AfterFunc(flushDelay, func() {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.stopFlush = nil
			b.files.flush()
		})
	}
	for f := range b.followers {
		if !entry.reaches(f.lowest) {
			continue
		}
		f.queue.Push(entry)
		f.bytes += entry.size()
		for f.bytes > followBuffer && f.queue.Len() > 1 {
			f.skipped++
			dropped := f.queue.Pop()
			f.bytes -= dropped.size()
		}
		select {
		case f.more <- struct{}{}:
		default:
		}
	}
}

// Read calls each with the entries that match, oldest first, in one batch. If the
// query follows, it then calls each with new ones until ctx ends or each fails.
func (b *Book) Read(ctx context.Context, query Query, each func([]Entry) error) error {
	lowest, err := ParseLevel(query.Level)
	if err != nil {
		return err
	}
	f := &follower{lowest: lowest, more: make(chan struct{}, 1)}
	b.mu.Lock()
	stored := b.files.open()
	pending := b.pendingRepeats()
	if query.Follow {
		b.followers[f] = struct{}{}
	}
	b.mu.Unlock()
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.followers, f)
	}()

	var past []Entry
	for _, entry := range append(stored(), pending...) {
		if entry.reaches(lowest) && (query.Since <= 0 || b.clock.Now().Sub(entry.Time) <= query.Since) {
			past = append(past, entry)
		}
	}
	past = fold(past)
	if query.Tail > 0 {
		past = past[max(0, len(past)-query.Tail):]
	}
	err = each(past)
	for err == nil && query.Follow {
		select {
		case <-f.more:
			err = each(b.take(f))
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return err
}

func (b *Book) take(f *follower) (entries []Entry) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if f.skipped > 0 {
		entries = append(entries, Entry{
			Time: b.clock.Now(), Level: "warn", Source: SourceNode, Message: fmt.Sprintf("%d lines were skipped, because the reader fell behind", f.skipped),
		})
	}
	f.bytes, f.skipped = 0, 0
	return slices.AppendSeq(entries, f.queue.Drain())
}

// Close writes what is pending. Later entries are not kept.
func (b *Book) Close() {
	for _, tell := range b.endRepeats() {
		tell()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.partial) > 0 {
		b.addPrinted()
	}
	b.closed = true
	if b.stopFlush != nil {
		b.stopFlush()
	}
	b.files.flush()
}

// Truncate returns text, or if that is longer than limit bytes, the whole characters that fit and "...".
func Truncate(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}
