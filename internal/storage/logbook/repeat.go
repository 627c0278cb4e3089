package logbook

import (
	"fmt"
	"time"
)

const (
	repeatWindow = 5 * time.Second
	maxRepeats   = 64
)

// repeat counts the occurrences of a warning or an error after its first.
type repeat struct {
	last Entry
	tell func(count int)
	stop func() bool
}

func (e *Entry) identity() string {
	return fmt.Sprint(e.Level, "\x00", e.Source, "\x00", e.Message, "\x00", e.Fields)
}

// admit reports whether entry is new. If not, it is counted, and told of with its count when the window ends.
func (b *Book) admit(entry Entry, tell func(count int)) bool {
	key := entry.identity()
	if r := b.repeats[key]; r != nil {
		r.last.Time, r.tell = entry.Time, tell
		r.last.Count++
		return false
	}
	if len(b.repeats) < maxRepeats && !b.closed {
		b.repeats[key] = &repeat{last: entry}
		b.awaitRepeats(key)
	}
	return true
}

func (b *Book) awaitRepeats(key string) {
	b.repeats[key].stop = b.clock.AfterFunc(repeatWindow, func() {
		b.mu.Lock()
		r := b.repeats[key]
		if r == nil || r.last.Count == 0 {
			delete(b.repeats, key)
			b.mu.Unlock()
			return
		}
		tell := b.sumUp(r)
		b.awaitRepeats(key)
		b.unlock()
		tell()
	})
}

func (b *Book) sumUp(r *repeat) (tell func()) {
	count, to := r.last.Count, r.tell
	b.add(r.last)
	r.last.Count = 0
	return func() { to(count) }
}

func (b *Book) pendingRepeats() (entries []Entry) {
	for _, r := range b.repeats {
		if r.last.Count > 0 {
			entries = append(entries, r.last)
		}
	}
	return entries
}

func (b *Book) endRepeats() (tells []func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for key, r := range b.repeats {
		r.stop()
		if r.last.Count > 0 {
			tells = append(tells, b.sumUp(r))
		}
		delete(b.repeats, key)
	}
	return tells
}

// fold adds each count of repeats to the entry that began the run.
func fold(entries []Entry) (folded []Entry) {
	began := map[string]int{}
	for _, entry := range entries {
		if entry.Level == "warn" || entry.Level == "error" {
			key := entry.identity()
			if first, ok := began[key]; ok && entry.Count > 0 {
				folded[first].Count = max(1, folded[first].Count) + entry.Count
				continue
			}
			began[key] = len(folded)
		}
		folded = append(folded, entry)
	}
	return folded
}
