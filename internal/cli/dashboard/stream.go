package dashboard

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	maxStreams = 32
	// frame is the least time between two updates of a page; what happens in it is merged.
	frame = 50 * time.Millisecond
	// heartbeat is the longest silence on a stream. Only a write finds out that its reader has vanished.
	heartbeat = 15 * time.Second
)

// streams sends the feed to pages as server-sent events.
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
	var at cursor
	for r.Method != http.MethodHead {
		update, changed := s.feed.read(&at)
		_ = connection.SetWriteDeadline(time.Now().Add(ioTimeout))
		update.write(w)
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

// write leaves errors to the flush that follows. Encoded JSON has no line break, so no text can end an event.
func (u update) write(w io.Writer) {
	fmt.Fprint(w, "retry: 1000\n\n")
	if u.view != nil {
		fmt.Fprintf(w, "event: view\ndata: %s\n\n", u.view)
	}
	if len(u.lines) > 0 {
		fmt.Fprintf(w, "event: log\ndata: {\"missed\":%d,\"lines\":[%s]}\n\n", u.missed, bytes.Join(u.lines, []byte(",")))
	}
}
