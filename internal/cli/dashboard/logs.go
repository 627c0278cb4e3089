package dashboard

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

const (
	// Of each node, the latest lines are kept, and of those before them the warnings and errors.
	recentLines  = 150
	earlierLines = 50
	// keptBytes bounds the text of each of those two lists.
	keptBytes  = 64 << 10
	shownLines = recentLines + earlierLines
)

var levels = []string{"debug", "info", "warn", "error"}

// line never changes once it is kept.
type line struct {
	logbook.Entry
	// Serial tells a page which lines it shows already.
	Serial uint64 `json:"serial"`

	level int    // an index of levels
	text  string // all that a search looks at, in lower case
}

type nodeLog struct {
	earlier, recent []*line
	// began is the time of the oldest line that was ever added.
	began time.Time
}

// logs keeps the lines of each node apart, so that no node's push out another's, and they stay while it is offline.
type logs struct {
	mu     sync.Mutex
	nodes  map[string]*nodeLog // by id
	serial uint64
}

// newLine needs the lock held.
func (l *logs) newLine(entry logbook.Entry) *line {
	if !slices.Contains(levels, entry.Level) {
		entry.Level = "info"
	}
	entry.Time = encodable(entry.Time)
	words := []string{entry.Node, entry.Message, entry.Traceback}
	for key, value := range entry.Fields {
		words = append(words, key+"="+value)
	}
	l.serial++
	return &line{entry, l.serial, slices.Index(levels, entry.Level), strings.ToLower(strings.Join(words, "\n"))}
}

func (l *logs) add(entry logbook.Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	log := l.nodes[entry.ID]
	if log == nil {
		log = &nodeLog{began: entry.Time}
		l.nodes[entry.ID] = log
	}
	var dropped []*line
	dropped, log.recent = cut(append(log.recent, l.newLine(entry)), recentLines)
	for _, old := range dropped {
		if old.Level == "warn" || old.Level == "error" {
			_, log.earlier = cut(append(log.earlier, old), earlierLines)
		}
	}
}

// cut keeps the last line, and as many before it as limit and keptBytes allow.
func cut(lines []*line, limit int) (dropped, kept []*line) {
	first, size := len(lines), 0
	for ; first > max(0, len(lines)-limit); first-- {
		size += len(lines[first-1].text)
		if size > keptBytes && first < len(lines) {
			break
		}
	}
	return lines[:first], lines[first:]
}

// recall asks a node for its warnings and errors from before the lines that are kept.
func (l *logs) recall(ctx context.Context, fleet Fleet, r request) (any, error) {
	var entries []logbook.Entry
	fleet.Logs(ctx, func(m mesh.Member) bool { return m.ID == r.Node }, logbook.Query{Level: "warn", Tail: shownLines},
		func(entry logbook.Entry) { entries = append(entries, entry) })
	l.mu.Lock()
	defer l.mu.Unlock()
	log := l.nodes[r.Node]
	var older []*line
	for _, entry := range entries {
		if log != nil && entry.Time.Before(log.began) {
			older = append(older, l.newLine(entry))
		}
	}
	if len(older) > 0 {
		log.began = older[0].Time
		_, log.earlier = cut(append(older, log.earlier...), earlierLines)
	}
	return nil, nil
}

func (l *logs) forget(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.nodes, id)
}

// logFilter picks the lines of some nodes, from a level on, that hold a text.
type logFilter struct {
	nodes         []string // ids
	level, search string
}

// find returns the latest lines that match, oldest first.
func (l *logs) find(filter logFilter) []*line {
	l.mu.Lock()
	defer l.mu.Unlock()
	level, search := slices.Index(levels, filter.level), strings.ToLower(filter.search)
	found := []*line{}
	for _, id := range filter.nodes {
		log := l.nodes[id]
		if log == nil {
			continue
		}
		own := slices.DeleteFunc(slices.Concat(log.earlier, log.recent), func(line *line) bool {
			tooOld := len(found) == shownLines && line.Time.Before(found[0].Time)
			return tooOld || line.level < level || !strings.Contains(line.text, search)
		})
		found = append(found, own...)
		// The lines of one node are in order as they came, whatever its clock did.
		if len(filter.nodes) > 1 {
			slices.SortStableFunc(found, func(a, b *line) int { return a.Time.Compare(b.Time) })
		}
		found = found[max(0, len(found)-shownLines):]
	}
	return found
}
