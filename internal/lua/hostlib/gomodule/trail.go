package gomodule

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

const maxTrail = 1000

// trail holds the latest Go errors that have entered Lua during one Call. Lua has an error only as a string,
// which it may catch, add to and raise again, so the way back to the error is by its text.
// A nil trail, as outside a Call, holds none.
type trail struct {
	mu      sync.Mutex
	entries []trailEntry
}

type trailEntry struct {
	text string
	err  error
}

type trailKey struct{}

func trailOf(a hostlib.Actor) (t *trail) {
	if serving, ok := a.(interface{ Context() context.Context }); ok {
		t, _ = serving.Context().Value(trailKey{}).(*trail)
	}
	return t
}

func (t *trail) add(text string, err error) {
	if t == nil || text == "" {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.entries = append(t.entries[max(0, len(t.entries)+1-maxTrail):], trailEntry{text, err})
}

// explain returns failure, which from now on also unwraps to the errors whose text is in message.
func (t *trail) explain(failure error, message string) error {
	if t == nil {
		return failure
	}
	t.mu.Lock()
	entries := slices.Clone(t.entries)
	t.mu.Unlock()
	// One text may be part of another, so the longest is tried first, and of equal ones the latest.
	slices.Reverse(entries)
	slices.SortStableFunc(entries, func(a, b trailEntry) int { return cmp.Compare(len(b.text), len(a.text)) })
	all := explained{failure}
	for _, entry := range entries {
		if strings.Contains(message, entry.text) {
			all, message = append(all, entry.err), strings.ReplaceAll(message, entry.text, "\x00")
		}
	}
	if len(all) == 1 {
		return failure
	}
	return &all
}

// explained is a failure, and then its causes.
type explained []error

func (e *explained) Error() string   { return (*e)[0].Error() }
func (e *explained) Unwrap() []error { return *e }
