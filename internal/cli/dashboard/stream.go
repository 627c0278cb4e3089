package dashboard

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	maxStreams = 32
	// frame is the least time between two updates of a page; what happens in it is merged.
	frame = 200 * time.Millisecond
	// heartbeat is the longest silence on a stream. Only a write finds out that its reader has vanished.
	heartbeat = 15 * time.Second
)

// streams sends pages the view, and then its changes, as server-sent events.
type streams struct {
	feed *feed
	open chan struct{} // has room for maxStreams
}

func (s streams) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	select {
	case s.open <- struct{}{}:
		defer func() { <-s.open }()
	default:
		http.Error(w, fmt.Sprintf("%d pages are open already; close one", maxStreams), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	connection := http.NewResponseController(w)
	var sent view
	for r.Method != http.MethodHead {
		latest, changed := s.feed.read()
		_ = connection.SetWriteDeadline(time.Now().Add(ioTimeout))
		writeEvent(w, latest.since(sent))
		sent = latest
		if connection.Flush() != nil || clock.Sleep(r.Context(), clock.System{}, frame) != nil {
			return
		}
		select {
		case <-changed:
		case <-time.After(heartbeat):
		case <-r.Context().Done():
		}
	}
}

// writeEvent leaves errors to the flush that follows. Encoded JSON has no line break, so no text can end an event.
func writeEvent(w io.Writer, changes view) {
	fmt.Fprint(w, "retry: 1000\n")
	if encoded, err := json.Marshal(changes); err == nil && len(changes) > 0 {
		fmt.Fprintf(w, "data: %s\n", encoded)
	}
	fmt.Fprint(w, "\n")
}
