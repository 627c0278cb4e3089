// Package logbook keeps what a node and its app have logged, within a bound on disk or else in memory,
// and passes it on to the console. No follower, stalled console or stalled disk holds the writer up for long.
package logbook

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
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
	clock   clock.Clock
	files   files // locked before mu
	disk    outlet
	secrets atomic.Pointer[Secrets]

	mu      sync.Mutex
	pending []byte // lines that files has not got yet
	// urgent says that they should not wait for the timer, and flushing that a flush is queued.
	urgent, flushing bool
	printers         []*printer
	logger           *handler
	followers        map[*follower]struct{}
	repeats          map[string]*repeat
	stopFlush        func() bool
	closed           bool
}

type follower struct {
	lowest  slog.Level
	queue   fifo.Queue[Entry]
	bytes   int
	skipped int
	more    chan struct{}
}

// Open returns the book in dir, or with an empty one, in memory until KeepIn. It touches the disk only when there is something to write.
func Open(dir string, c clock.Clock) *Book {
	c = clock.OrSystem(c)
	return &Book{
		clock: c, files: files{dir: dir}, disk: outlet{clock: c, losing: func(error) {}, lost: func(int) {}},
		followers: map[*follower]struct{}{}, repeats: map[string]*repeat{},
	}
}

// KeepIn gives the book its folder.
func (b *Book) KeepIn(dir string) {
	b.files.Lock()
	defer b.files.Unlock()
	b.files.dir = dir
}

// unlock ends a run of calls to add. If their lines are urgent, it waits a moment for the disk.
func (b *Book) unlock() {
	due := b.urgent && !b.flushing
	b.flushing = b.flushing || due
	b.mu.Unlock()
	if due {
		b.disk.put(&write{do: b.flush}, nodeBacklog)
	}
}

func (b *Book) flush() error {
	b.files.Lock()
	defer b.files.Unlock()
	b.mu.Lock()
	lines := b.pending
	b.pending, b.urgent, b.flushing = nil, false, false
	b.mu.Unlock()
	b.files.append(lines)
	return nil
}

func (b *Book) add(entry Entry) {
	if b.closed {
		return
	}
	if line, err := json.Marshal(entry); err == nil {
		b.pending = newest(append(append(b.pending, line...), '\n'))
	}
	// After an error the process may be about to die.
	if entry.Level == "error" || len(b.pending) > flushSize {
		b.urgent = true
	} else if b.stopFlush == nil {
		b.stopFlush = b.clock.AfterFunc(flushDelay, func() {
			b.mu.Lock()
			defer b.unlock()
			b.stopFlush, b.urgent = nil, !b.closed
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
	b.files.Lock()
	b.mu.Lock()
	lines, repeats := b.pending, b.pendingRepeats()
	b.pending = nil
	if query.Follow {
		b.followers[f] = struct{}{}
	}
	b.mu.Unlock()
	b.files.append(lines)
	stored := b.files.open()
	b.files.Unlock()
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.followers, f)
	}()

	var past []Entry
	for _, entry := range append(stored(), repeats...) {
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

// Close writes what is pending, to the disk and to each reader that has not stalled. Later entries are not kept.
func (b *Book) Close() {
	for _, tell := range b.endRepeats() {
		tell()
	}
	b.mu.Lock()
	printers, logger := b.printers, b.logger
	for _, p := range printers {
		if len(p.partial) > 0 {
			p.endLine()
		}
	}
	b.unlock()
	for _, p := range printers {
		p.outlet.flush()
	}
	if logger != nil {
		logger.outlet.flush()
	}
	b.mu.Lock()
	b.closed = true
	if b.stopFlush != nil {
		b.stopFlush()
	}
	b.mu.Unlock()
	_ = b.flush() // it never fails
	b.disk.flush()
}

// Truncate returns text, or if that is longer than limit bytes, the whole characters that fit and "...".
func Truncate(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}
