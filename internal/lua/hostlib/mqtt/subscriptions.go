package mqtt

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

// retainedTime is how long after a subscription its retained messages are expected.
const retainedTime = 10 * time.Second

// subscription is a filter and its handler. The next version resumes it by giving the same filter.
type subscription struct {
	filter string
	qos    byte
	ended  chan struct{}

	handler    *lua.LFunction // nil while it waits to be resumed
	generation int            // of the last version that had it
	told       bool           // to the broker, on the present connection
	toldAt     time.Time      // zero once it is resumed
}

// subscriptions are those of one client. Each version that holds the client is one generation.
type subscriptions struct {
	clock   clock.Clock
	changed func()

	mu         sync.Mutex
	all        []*subscription
	holder     *hostlib.Binding
	generation int
	settled    int             // the last generation whose time to subscribe is over
	known      map[string]bool // the filters that the broker's session may have
	stale      bool            // the broker has something to be told
	used       bool            // there has been a subscription
}

// adopt begins a generation. What it has not resumed soon after its init ends.
func (t *subscriptions) adopt(b *hostlib.Binding) {
	t.mu.Lock()
	t.holder = b
	t.generation++
	generation := t.generation
	for _, s := range t.all {
		s.handler = nil
	}
	t.mu.Unlock()
	b.Post(func() { t.clock.AfterFunc(hostlib.ResumeTime, func() { t.settle(generation) }) })
	t.changed()
}

func (t *subscriptions) settle(generation int) {
	t.mu.Lock()
	t.settled = max(t.settled, generation)
	t.mu.Unlock()
	t.remove(func(s *subscription) bool { return s.generation < generation })
}

func (t *subscriptions) add(filter string, qos byte, handler *lua.LFunction) *subscription {
	defer t.changed()
	t.mu.Lock()
	defer t.mu.Unlock()
	at := slices.IndexFunc(t.all, func(s *subscription) bool { return s.handler == nil && s.filter == filter })
	if at < 0 {
		at, t.all = len(t.all), append(t.all, &subscription{filter: filter, ended: make(chan struct{})})
	}
	s := t.all[at]
	s.told = s.told && s.qos == qos
	s.qos, s.handler, s.generation, s.toldAt = qos, handler, t.generation, time.Time{}
	t.stale, t.used = t.stale || !s.told, true
	return s
}

func (t *subscriptions) remove(condition func(*subscription) bool) {
	defer t.changed()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.all = slices.DeleteFunc(t.all, func(s *subscription) bool {
		if !condition(s) {
			return false
		}
		close(s.ended)
		t.stale = true
		return true
	})
}

// close ends them all here, and leaves them in the broker's session.
func (t *subscriptions) close() {
	t.mu.Lock()
	clear(t.known)
	t.mu.Unlock()
	t.remove(func(*subscription) bool { return true })
}

// forgetBroker is for a new connection. Subscribing again also brings what was retained meanwhile.
func (t *subscriptions) forgetBroker() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stale = true
	for _, s := range t.all {
		s.told = false
	}
}

// tell brings the broker up to date.
func (t *subscriptions) tell(conn *connection, log *slog.Logger) {
	added, dropped := t.changes()
	for _, filter := range slices.Sorted(maps.Keys(added)) {
		conn.subscribe(filter, added[filter], func() {
			log.Error("the MQTT broker refused a subscription; check what this user may read", "filter", filter)
		})
	}
	for _, filter := range dropped {
		conn.unsubscribe(filter)
	}
}

func (t *subscriptions) changes() (added map[string]byte, dropped []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.stale {
		return nil, nil
	}
	wanted, added := map[string]byte{}, map[string]byte{}
	for _, s := range t.all {
		wanted[s.filter] = max(wanted[s.filter], s.qos)
	}
	for _, s := range t.all {
		if !s.told {
			s.told, s.toldAt, added[s.filter], t.known[s.filter] = true, t.clock.Now(), wanted[s.filter], true
		}
	}
	for filter := range t.known {
		if _, still := wanted[filter]; !still {
			dropped = append(dropped, filter)
			delete(t.known, filter)
		}
	}
	t.stale = false
	return added, dropped
}

// route is where a message may go. It is decided as the message arrives.
type route struct {
	generation int
	only       []*subscription // if empty, any that match
}

// route keeps a retained message to the new subscriptions that have caused it. MQTT 3.1.1 does not say which those are.
func (t *subscriptions) route(m Message) route {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := route{generation: t.generation}
	for _, s := range t.all {
		if m.Retain && t.clock.Now().Sub(s.toldAt) < retainedTime && Matches(s.filter, m.Topic) {
			r.only = append(r.only, s)
		}
	}
	return r
}

// takers returns who gets a message now. holder is nil if it must wait for a version or a subscription that may yet come.
// Unless crowded, it also waits for the app's first subscription, since a session may hold messages from the last run.
func (t *subscriptions) takers(m *incoming, crowded bool) (holder *hostlib.Binding, takers []subscription) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.all {
		if !Matches(s.filter, m.Topic) || len(m.only) > 0 && !slices.Contains(m.only, s) {
			continue
		}
		if s.handler == nil {
			return nil, nil
		}
		takers = append(takers, *s)
	}
	if t.holder.Version.Ended() || takers == nil && (t.settled < m.generation || !t.used && !crowded) {
		return nil, nil
	}
	return t.holder, takers
}
