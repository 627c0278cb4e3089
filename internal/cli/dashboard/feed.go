package dashboard

import (
	"bytes"
	"encoding/json"
	"sync"
)

// view is all that a page shows live, in parts that change apart: "fleet", "app/NAME" and "node/ID".
type view map[string]json.RawMessage

// set leaves out a part that JSON has no form for, so that one node cannot blank the page.
func (v view) set(key string, part any) {
	if encoded, err := json.Marshal(part); err == nil {
		v[key] = encoded
	}
}

// since returns the parts that differ from those of an earlier view, and null for each that has gone.
func (v view) since(earlier view) view {
	changes := view{}
	for key, part := range v {
		if !bytes.Equal(part, earlier[key]) {
			changes[key] = part
		}
	}
	for key := range earlier {
		if v[key] == nil {
			changes[key] = json.RawMessage("null")
		}
	}
	return changes
}

// feed holds the latest view. Readers take it at their own pace, so none can hold up the writer,
// and nothing piles up for one that has stopped reading.
type feed struct {
	mu      sync.Mutex
	view    view
	changed chan struct{} // closed at the next change; nil while nobody waits
}

// publish takes a view that nobody changes afterwards.
func (f *feed) publish(v view) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.view = v
	if f.changed != nil {
		close(f.changed)
		f.changed = nil
	}
}

// read returns the latest view, and a channel that closes when there is another.
func (f *feed) read() (view, <-chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.changed == nil {
		f.changed = make(chan struct{})
	}
	return f.view, f.changed
}
