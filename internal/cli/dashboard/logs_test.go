package dashboard

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/storage/logbook"
)

func TestANodesLogIsBoundedAndKeepsItsErrorsLongest(t *testing.T) {
	for _, size := range []int{1, 16 << 10, 2 * keptBytes} {
		l := &logs{nodes: map[string]*nodeLog{}}
		for i := range 2 * shownLines {
			l.add(logbook.Entry{ID: "a", Level: "warn", Message: fmt.Sprint(i)})
		}
		l.add(logbook.Entry{ID: "a", Level: "error", Message: "it broke"})
		for range 2 * shownLines {
			l.add(logbook.Entry{ID: "a", Message: strings.Repeat("x", size)})
		}
		lines := l.find(logFilter{nodes: []string{"a"}})
		recent := max(1, min(recentLines, keptBytes/(size+2)))
		if len(lines) != earlierLines+recent || lines[earlierLines-1].Message != "it broke" {
			t.Errorf("lines of %d bytes: %d are kept, want %d with the error among them", size, len(lines), earlierLines+recent)
		}
	}
}

// chatter returns logs in which each node has said a line in every second, and the nodes' ids.
func chatter(nodes, seconds int) (*logs, []string) {
	l, ids := &logs{nodes: map[string]*nodeLog{}}, make([]string, nodes)
	for n := range ids {
		ids[n] = fmt.Sprint(n)
		for second := range seconds {
			l.add(logbook.Entry{ID: ids[n], Time: time.Unix(int64(second), int64(n)), Level: levels[second%4], Message: fmt.Sprintf("Line %d of %d.", second, n)})
		}
	}
	return l, ids
}

func TestAFilterGivesTheLatestLinesThatMatchInOrder(t *testing.T) {
	l, ids := chatter(4, 100)
	for _, c := range []struct {
		filter      logFilter
		count       int
		first, last string
	}{
		{logFilter{nodes: ids}, shownLines, "Line 50 of 0.", "Line 99 of 3."},
		{logFilter{nodes: []string{"2", "unknown"}}, 100, "Line 0 of 2.", "Line 99 of 2."},
		{logFilter{nodes: ids, level: "error"}, 100, "Line 3 of 0.", "Line 99 of 3."},
		{logFilter{nodes: ids, search: "LINE 1 "}, 4, "Line 1 of 0.", "Line 1 of 3."},
	} {
		got := l.find(c.filter)
		if len(got) != c.count || got[0].Message != c.first || got[len(got)-1].Message != c.last ||
			!slices.IsSortedFunc(got, func(a, b *line) int { return a.Time.Compare(b.Time) }) {
			t.Errorf("%+v: %d lines, from %q to %q", c.filter, len(got), got[0].Message, got[len(got)-1].Message)
		}
	}
}

func BenchmarkFindAmong200Nodes(b *testing.B) {
	l, ids := chatter(200, 400)
	for b.Loop() {
		l.find(logFilter{nodes: ids, search: "line"})
	}
}
