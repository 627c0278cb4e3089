package mesh

import (
	"errors"
	"slices"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/net/link"
)

const (
	firstPause   = 50 * time.Millisecond
	healPause    = 2 * time.Second
	refusedPause = 15 * time.Second
	detourPause  = 30 * time.Second
	longestPause = 5 * time.Minute

	fewDials       = 3  // at once from one origin; each failure allows one more
	manyDials      = 16 // up to this
	fleetDialRate  = 16 // a second, by all nodes together to all that are offline
	maxTargets     = 4096
	foundFailures  = 5   // after which a found address is dropped until it is found again
	staleFailures  = 100 // after which a hint is rarely tried
	directoryBeats = 3   // for which a new link's directory is waited for
)

// origin says how a target came to be known.
type origin int

const (
	sourceFixed origin = iota
	sourceHint
	sourceMDNS
	sourceRelay
	sourceOffline // a member that is out of reach
	sourceOnline  // a member in reach, for one more link
	origins
)

// target is an address, or a member with its record's addresses, that may be worth a dial.
type target struct {
	origin   origin
	addr     string
	id       string // who is expected, or who answered last
	busy     bool
	tried    bool
	due      time.Time
	answered time.Time
	failures int
	err      error
}

type dialer struct {
	targets    map[string]*target // by address
	absent     map[string]*target // by id
	detours    map[string]*target // by id: online, but no direct link yet
	dialing    map[string]int     // by id
	dials      [origins]int
	failures   int // since the last new link
	everLinked bool
	greeting   int       // dials that have connected and are shaking hands
	asking     time.Time // since when mDNS may ask
}

func newDialer() dialer {
	return dialer{
		targets: map[string]*target{}, absent: map[string]*target{},
		detours: map[string]*target{}, dialing: map[string]int{},
	}
}

// consider notes an address that a source has found.
func (m *Mesh) consider(found discovery.Peer, from origin) {
	t := m.targets[found.Addr]
	switch {
	case len(found.ID) > maxID:
		return
	case t == nil && len(m.targets) >= maxTargets && !m.dropFoundTarget():
		return
	case t == nil:
		m.targets[found.Addr] = &target{origin: from, addr: found.Addr, id: found.ID}
	case found.ID != "" && found.ID != t.id && t.id != "":
		t.id, t.due, t.failures = found.ID, time.Time{}, 0
	default:
		return
	}
	if !m.members.Online(found.ID) {
		signal(m.wake)
	}
}

func (m *Mesh) dropFoundTarget() bool {
	for addr, t := range m.targets {
		if t.origin > sourceHint && !t.busy {
			delete(m.targets, addr)
			return true
		}
	}
	return false
}

func (m *Mesh) trackAbsence(id string, absent bool) {
	if !absent {
		delete(m.absent, id)
	} else if m.absent[id] == nil {
		m.absent[id] = &target{origin: sourceOffline, id: id}
		delete(m.detours, id)
	}
}

// healPause grows with the number of nodes that dial and of those that they dial.
func (m *Mesh) healPause() time.Duration {
	pairs := time.Duration(m.members.Reach()+1) * time.Duration(max(len(m.absent), 1))
	return min(max(healPause, pairs*time.Second/fleetDialRate), longestPause)
}

// awaitingDirectory is true while a new link may yet show that everyone is in reach.
func (m *Mesh) awaitingDirectory() bool {
	for _, p := range m.peers {
		if !p.synced && !p.Client && m.beats-p.since < directoryBeats {
			return true
		}
	}
	return false
}

func (m *Mesh) planDials(now time.Time) {
	awaiting := m.awaitingDirectory()
	for _, t := range m.targets {
		// Another node may have taken a fixed address since.
		recheck := t.origin == sourceFixed && now.Sub(t.answered) > longestPause
		if m.peers[t.id] == nil && (recheck || !m.members.Online(t.id)) && (!awaiting || t.origin == sourceFixed) {
			m.dialIfDue(t, now)
		}
	}
	if awaiting {
		return
	}
	for _, t := range m.absent {
		if t.due.IsZero() && m.everLinked {
			// Every node has just seen it go, and records that bring it back may be on
			// their way. Nor may a link that breaks at once be dialed in a tight loop.
			t.due = now.Add(firstPause + m.floodGap() + m.upTo(m.healPause()-healPause+4*firstPause))
		}
		if m.peers[t.id] == nil {
			m.dialIfDue(t, now)
		}
	}
	if !m.config.Client && len(m.standing) > 0 {
		m.addLinks(now)
	}
}

func (m *Mesh) dialIfDue(t *target, now time.Time) {
	limit := manyDials
	if t.origin > sourceHint {
		limit = min(fewDials+m.failures, manyDials)
	}
	switch {
	case t.busy || m.dialing[t.id] > 0 && t.origin == sourceOffline:
	case now.Before(t.due):
		if t.due.Sub(now) < link.Pulse {
			m.stepAt(t.due)
		}
	case m.dials[t.origin] < limit:
		m.dial(t)
	}
}

func (m *Mesh) dial(t *target) {
	id, addrs := t.id, []string{t.addr}
	if t.addr == "" {
		addrs = nil
		if _, e := m.members.Get(id); e != nil && e.record != nil {
			addrs = dialable(e.record.Addrs, m.own.addrs)
		}
	}
	if len(addrs) > 1 { // the first may lead to someone else, so each takes its turn
		first := t.failures % len(addrs)
		addrs = slices.Concat(addrs[first:], addrs[:first])
	}
	t.busy = true
	m.dials[t.origin]++
	if id != "" {
		m.dialing[id]++
	}
	m.workers.Go(func() {
		finish := func(p *peer, err error) { m.dialed(t, id, p, err) }
		conn, err := m.dialAny(addrs)
		if err != nil {
			finish(nil, err)
			return
		}
		m.countGreeting(1)
		m.connect(conn, true, func(p *peer, err error) {
			m.countGreeting(-1)
			finish(p, err)
		})
	})
}

func (m *Mesh) countGreeting(change int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.greeting += change
}

func (m *Mesh) dialed(t *target, expected string, p *peer, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.clock.Now()
	t.busy, t.tried, t.err = false, true, err
	m.dials[t.origin]--
	if m.dialing[expected]--; m.dialing[expected] <= 0 {
		delete(m.dialing, expected)
	}
	if p != nil {
		signal(m.wake)
	} else { // not at once, or closed ports would be tried as fast as they refuse
		m.stepAt(now.Add(firstPause / 2))
		m.advance()
	}
	if p != nil && t.addr != "" {
		t.id, t.answered = p.ID, now
	}
	if err == nil && p.ID == t.id {
		t.failures, t.due = 0, now.Add(firstPause+m.upTo(2*firstPause))
		return
	}
	t.failures++
	pause := min(firstPause<<min(t.failures, 16), m.longestPauseFor(t, err))
	switch refusal, refused := errors.AsType[*link.Refusal](err); {
	case errors.Is(err, errSelf), refused && refusal.Reason == link.OtherFleet && t.origin == sourceHint && len(m.standing) > 0:
		pause = longestPause
	case refused:
		m.shunned = m.shunned || refusal.Reason == link.Revoked && refusal.ByPeer
		pause = max(refusedPause, pause)
	case t.origin == sourceOffline && m.healPause() > healPause:
		pause = m.healPause()
	}
	t.due = now.Add(pause/2 + m.upTo(pause/2))
	if p == nil {
		m.failures++
	}
	if (t.origin == sourceMDNS || t.origin == sourceRelay) && t.failures >= foundFailures {
		delete(m.targets, t.addr)
	}
}

func (m *Mesh) longestPauseFor(t *target, err error) time.Duration {
	switch {
	case t.origin == sourceOnline:
		return detourPause
	case t.origin == sourceHint && t.failures > staleFailures && len(m.standing) > 0, errors.Is(err, link.ErrNotALink):
		return detourPause
	}
	return m.healPause()
}
