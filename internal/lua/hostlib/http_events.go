package hostlib

import (
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	// maxLag bounds what waits for one client. Each event counts eventCost besides its text.
	maxLag    = 8 << 20
	eventCost = 64
	// heartbeat keeps proxies from closing a quiet stream, and finds clients that are gone.
	heartbeat = 25 * time.Second
)

// feed is one luat.http.events handler. It ends with its version.
type feed struct {
	last    string
	streams map[*stream]struct{}
}

// stream is one client's connection. It moves from feed to feed as versions change.
type stream struct {
	socket  *socket
	request *http.Request
	wake    chan struct{}

	site    *site
	feed    *feed
	queue   eventQueue
	dropped bool
}

type eventQueue struct {
	events []string
	size   int
}

func (q *eventQueue) add(event string) {
	q.events = append(q.events, event)
	q.size += len(event) + eventCost
}

func (b *binding) httpEvents(L *lua.LState) int {
	const fn = "events:send"
	f := &feed{streams: map[*stream]struct{}{}}
	send := func(L *lua.LState) int {
		if held(L.Get(1)) != any(f) {
			fail(L, fn, "call it with a colon, as events:send(value)")
		}
		L.Remove(1)
		if L.GetTop() == 0 {
			luavm.ArgError(L, fn, 1, "a string, or a value to send as JSON")
		}
		text, isText := L.Get(1).(lua.LString)
		if !isText {
			encoded, err := b.toJSON("value", L.Get(1), maxBody)
			check(L, fn, err)
			text = lua.LString(encoded)
		}
		if len(text) > maxBody {
			fail(L, fn, "the value is past the limit of %d MiB", maxBody>>20)
		}
		if b.actor.Effect(L, fn) {
			b.host.broadcast(f, formatEvent(string(text)))
		}
		return 0
	}
	return luavm.Push(L, b.handle("http events", f, functions{"send": send}, nil))
}

// formatEvent makes each line of text a data field, so that no text can end the event or start another field.
func formatEvent(text string) string {
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	return "data: " + strings.ReplaceAll(text, "\n", "\ndata: ") + "\n\n"
}

func (h *Host) broadcast(f *feed, event string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	f.last = event
	for st := range f.streams {
		st.enqueue(event)
	}
	if !h.swapping {
		return
	}
	// Open streams get these at Settle, so they never see what a failed init sent.
	if h.backlogs == nil {
		h.backlogs = map[*feed]*eventQueue{}
	}
	if h.backlogs[f] == nil {
		h.backlogs[f] = &eventQueue{}
	}
	backlog := h.backlogs[f]
	backlog.add(event)
	for backlog.size > maxLag/2 && len(backlog.events) > 1 {
		backlog.size -= len(backlog.events[0]) + eventCost
		backlog.events = backlog.events[1:]
	}
}

func (f *feed) answer(w http.ResponseWriter, m match) {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("X-Accel-Buffering", "no")
	w.WriteHeader(http.StatusOK)
	if m.request.Method == http.MethodHead {
		return
	}
	h := m.socket.host
	st := &stream{socket: m.socket, request: m.request, site: m.site, wake: make(chan struct{}, 1)}
	h.mu.Lock()
	st.socket.streams[st] = struct{}{}
	switch {
	case st.socket.closed:
		st.drop()
	case st.site == st.socket.site:
		st.join(f, nil)
	case !h.swapping: // a whole swap has passed since the request was routed
		st.move()
	}
	h.mu.Unlock()

	st.pump(w)
	h.mu.Lock()
	st.drop()
	h.mu.Unlock()
}

// pump writes events until the stream is dropped or its client leaves.
func (st *stream) pump(w http.ResponseWriter) {
	h, control := st.socket.host, http.NewResponseController(w)
	for control.Flush() == nil {
		quiet, stop := clock.After(clock.System{}, heartbeat)
		select {
		case <-st.wake:
		case <-quiet:
		case <-st.request.Context().Done():
		}
		stop()
		h.mu.Lock()
		events, dropped := st.queue.events, st.dropped
		st.queue = eventQueue{}
		select {
		case <-st.wake:
		default:
		}
		h.mu.Unlock()
		if len(events) == 0 && !dropped {
			events = []string{":\n\n"}
		}
		for _, event := range events {
			if _, err := io.WriteString(w, event); err != nil {
				return
			}
		}
		if dropped || st.request.Context().Err() != nil {
			return
		}
	}
}

// The methods below need the host's lock.

func (st *stream) enqueue(event string) {
	if st.queue.size > maxLag {
		// A browser connects again, and then gets the last value.
		st.queue = eventQueue{}
		st.drop()
	}
	if !st.dropped {
		st.queue.add(event)
		st.signal()
	}
}

func (st *stream) signal() {
	select {
	case st.wake <- struct{}{}:
	default:
	}
}

// join sends the backlog, or else the feed's last value, and then whatever the feed sends.
func (st *stream) join(f *feed, backlog *eventQueue) {
	st.feed = f
	f.streams[st] = struct{}{}
	if backlog != nil {
		for _, event := range backlog.events {
			st.enqueue(event)
		}
	} else if f.last != "" {
		st.enqueue(f.last)
	}
}

func (st *stream) leave() {
	if st.feed != nil {
		delete(st.feed.streams, st)
	}
	st.feed, st.site = nil, nil
}

// move hands the stream to the socket's present site, or drops it if that has no feed for its request.
func (st *stream) move() {
	st.leave()
	st.site = st.socket.site
	if route, _ := st.site.find(st.request.Clone(st.request.Context())); route != nil {
		if f, ok := route.builtin.(*feed); ok {
			st.join(f, st.socket.host.backlogs[f])
			return
		}
	}
	st.drop()
}

func (st *stream) drop() {
	st.leave()
	delete(st.socket.streams, st)
	st.dropped = true
	st.signal()
}
