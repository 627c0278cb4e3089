package http

import (
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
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
	last string
	// backlog is what was sent during a swap. Subscribers get it when the swap ends, so they never see what a failed init sent.
	backlog     eventQueue
	subscribers map[*subscriber]struct{}
}

// subscriber is one client's open event stream. It moves from feed to feed as versions change.
type subscriber struct {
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

func (b *binding) events(L *lua.LState) int {
	const fn = "events:send"
	send := func(L *lua.LState) int {
		f := hostlib.Receiver[*feed](L, "events", "send")
		L.Remove(1)
		if L.GetTop() == 0 {
			luavm.ArgError(L, fn, 1, "a string, or a value to send as JSON")
		}
		text, isText := L.Get(1).(lua.LString)
		if !isText {
			encoded, err := json.Encode("value", L.Get(1), "", maxBody)
			hostlib.Check(L, fn, err)
			text = lua.LString(encoded)
		}
		if len(text) > maxBody {
			hostlib.Fail(L, fn, "the value is past the limit of %d MiB", maxBody>>20)
		}
		b.Effect(L, fn)
		event := formatEvent(string(text))
		b.servers.mu.Lock()
		defer b.servers.mu.Unlock()
		f.broadcast(event, b.Version.Swapping())
		return 0
	}
	return luavm.Push(L, hostlib.Handle(L, "http events", &feed{subscribers: map[*subscriber]struct{}{}}, hostlib.Functions{"send": send}, nil))
}

// formatEvent makes each line of text a data field, so that no text can end the event or start another field.
func formatEvent(text string) string {
	text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	return "data: " + strings.ReplaceAll(text, "\n", "\ndata: ") + "\n\n"
}

// broadcast needs the lock.
func (f *feed) broadcast(event string, swapping bool) {
	f.last = event
	for sub := range f.subscribers {
		sub.enqueue(event)
	}
	backlog := &f.backlog
	if !swapping {
		*backlog = eventQueue{}
		return
	}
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
	s := m.socket
	sub := &subscriber{socket: s, request: m.request, site: m.site, wake: make(chan struct{}, 1)}
	s.mu.Lock()
	s.subscribers[sub] = struct{}{}
	switch {
	case s.closed:
		sub.drop()
	case sub.site == s.site:
		sub.join(f, false)
	case s.movedTo == s.site: // a whole swap has passed since the request was routed
		sub.move(false)
	}
	s.mu.Unlock()

	sub.pump(w)
	s.mu.Lock()
	sub.drop()
	s.mu.Unlock()
}

// pump writes events until the subscriber is dropped or its client leaves.
func (sub *subscriber) pump(w http.ResponseWriter) {
	s, control := sub.socket, http.NewResponseController(w)
	for control.Flush() == nil {
		quiet, stop := clock.After(clock.System{}, heartbeat)
		select {
		case <-sub.wake:
		case <-quiet:
		case <-sub.request.Context().Done():
		}
		stop()
		s.mu.Lock()
		events, dropped := sub.queue.events, sub.dropped
		sub.queue = eventQueue{}
		select {
		case <-sub.wake:
		default:
		}
		s.mu.Unlock()
		if len(events) == 0 && !dropped {
			events = []string{":\n\n"}
		}
		for _, event := range events {
			if _, err := io.WriteString(w, event); err != nil {
				return
			}
		}
		if dropped || sub.request.Context().Err() != nil {
			return
		}
	}
}

// The methods below need the lock.

func (sub *subscriber) enqueue(event string) {
	if sub.queue.size > maxLag {
		// A browser connects again, and then gets the last value.
		sub.queue = eventQueue{}
		sub.drop()
	}
	if !sub.dropped {
		sub.queue.add(event)
		sub.signal()
	}
}

func (sub *subscriber) signal() {
	select {
	case sub.wake <- struct{}{}:
	default:
	}
}

// join sends the feed's backlog if that is wanted, or else its last value, and then whatever it sends.
func (sub *subscriber) join(f *feed, withBacklog bool) {
	sub.feed = f
	f.subscribers[sub] = struct{}{}
	if withBacklog && len(f.backlog.events) > 0 {
		for _, event := range f.backlog.events {
			sub.enqueue(event)
		}
	} else if f.last != "" {
		sub.enqueue(f.last)
	}
}

func (sub *subscriber) leave() {
	if sub.feed != nil {
		delete(sub.feed.subscribers, sub)
	}
	sub.feed, sub.site = nil, nil
}

// move hands the subscriber to the socket's present site, or drops it if that has no feed for its request or does not admit it.
func (sub *subscriber) move(withBacklog bool) {
	r, from := sub.request, sub.site
	sub.leave()
	sub.site = sub.socket.site
	admitted := sub.socket.check(sub.site, r) == nil && (sub.site.guard.letsIn(r) || !from.guard.letsIn(r))
	if route, _ := sub.site.find(r.Clone(r.Context())); route != nil && admitted {
		if f, ok := route.builtin.(*feed); ok {
			sub.join(f, withBacklog)
			return
		}
	}
	sub.drop()
}

func (sub *subscriber) drop() {
	sub.leave()
	delete(sub.socket.subscribers, sub)
	sub.dropped = true
	sub.signal()
}
