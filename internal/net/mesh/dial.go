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
	redialPause  = 2 * time.Second
	refusedPause = 15 * time.Second
	slowPause    = 30 * time.Second
	longestPause = 5 * time.Minute

	fewDials      = 3  // at once from one source; each failure allows one more
	manyDials     = 16 // up to this
	fleetDialRate = 16 // a second, by all nodes together to all that are offline
	maxTargets    = 4096
	foundFailures = 5   // after which a found address is dropped until it is found again
	staleFailures = 100 // after which a hint is rarely tried
)

// source says how a target came to be known.
type source int

const (
	sourceFixed source = iota
	sourceHint
	sourceMDNS
	sourceRelay
	sourceOffline // a member that is out of reach
	sourceOnline  // a member in reach, for one more link
	sourceCount
)

// target is an address, or a member with its record's addresses, that may be worth a dial.
type target struct {
	source   source
	addr     string
	id       string // who is expected, or who answered last
	busy     bool
	tried    bool
	due      time.Time
	answered time.Time
	failures int
	err      error
}

// dialer dials whatever may lead to a node that is out of reach, with growing pauses.
type dialer struct {
	loop      *loop
	transport *transport
	links     *linkSet
	dir       *directory
	own       *ownRecord
	flooder   *flooder
	linker    *linker

	targets     map[string]*target // by address
	absent      map[string]*target // members that are offline, by id
	dialing     map[string]int     // dials under way, by id
	dials       [sourceCount]int   // and by source
	handshaking int                // those of them that have connected
	failures    int                // since the last new link
	everLinked  bool
	rejected    bool // a node has refused this one as revoked
}

func (d *dialer) linked() { d.failures, d.everLinked = 0, true }

// consider notes an address that mDNS or the relay has found. It locks the loop.
func (d *dialer) consider(found discovery.Peer, from source) {
	d.loop.Lock()
	defer d.loop.Unlock()
	t := d.targets[found.Addr]
	switch {
	case len(found.ID) > maxID, t == nil && !d.makeRoom():
		return
	case t == nil:
		d.targets[found.Addr] = &target{source: from, addr: found.Addr, id: found.ID, due: d.firstDial(from)}
	case found.ID != "" && found.ID != t.id && t.id != "":
		t.id, t.due, t.failures = found.ID, d.firstDial(from), 0
	default:
		return
	}
	if !d.dir.graph.Online(found.ID) {
		signal(d.loop.wake)
	}
}

// firstDial spreads out the dials to a node that has announced itself: the whole fleet has heard it, and one link brings it in.
func (d *dialer) firstDial(from source) time.Time {
	if from != sourceMDNS || d.own.self.client {
		return time.Time{}
	}
	return d.loop.now().Add(d.loop.jitter(time.Duration(d.dir.graph.Reach()) * time.Second / fleetDialRate))
}

// makeRoom drops found addresses until there is room for one more, and reports whether there is.
func (d *dialer) makeRoom() bool {
	for addr, t := range d.targets {
		if len(d.targets) < maxTargets {
			break
		}
		if t.source > sourceHint && !t.busy {
			delete(d.targets, addr)
		}
	}
	return len(d.targets) < maxTargets
}

func (d *dialer) trackAbsence(id string, absent bool) {
	if !absent {
		delete(d.absent, id)
	} else if d.absent[id] == nil {
		d.absent[id] = &target{source: sourceOffline, id: id}
	}
}

// fleetPause is redialPause, or longer where that would have the fleet make more than fleetDialRate dials a second.
func (d *dialer) fleetPause() time.Duration {
	pairs := time.Duration(d.dir.graph.Reach()+1) * time.Duration(max(len(d.absent), 1))
	return min(max(redialPause, pairs*time.Second/fleetDialRate), longestPause)
}

func (d *dialer) dialAllDue() {
	now, awaiting := d.loop.now(), d.links.awaitingDirectory()
	for _, t := range d.targets {
		// Another node may have taken a fixed address since.
		recheck := t.source == sourceFixed && now.Sub(t.answered) > longestPause
		if (recheck || !d.dir.graph.Online(t.id)) && (!awaiting || t.source == sourceFixed) {
			d.dialIfDue(t)
		}
	}
	if awaiting {
		return
	}
	for _, t := range d.absent {
		if t.due.IsZero() && d.everLinked {
			// Every node has just seen it go, and records that bring it back may be on their
			// way. The pause also keeps a link that breaks at once from being dialed in a tight loop.
			t.due = now.Add(firstPause + d.flooder.gap() + d.loop.jitter(d.fleetPause()-redialPause+4*firstPause))
		}
		d.dialIfDue(t)
	}
}

func (d *dialer) dialIfDue(t *target) {
	limit := manyDials
	if t.source > sourceHint {
		limit = min(fewDials+d.failures, manyDials)
	}
	engaged := t.busy || d.links.byID[t.id] != nil || t.source == sourceOffline && d.dialing[t.id] > 0
	if !engaged && d.dials[t.source] < limit && d.loop.reached(t.due) {
		d.dial(t)
	}
}

// foundAddrs returns where mDNS has seen a member. Only it knows link-local addresses, whose zone differs from machine to machine.
func (d *dialer) foundAddrs(id string) (addrs []string) {
	for _, t := range d.targets {
		if t.source == sourceMDNS && t.id == id && len(addrs) < maxAddrs {
			addrs = append(addrs, t.addr)
		}
	}
	return addrs
}

// addrsOf returns what to dial for a target, in order. The function that it returns asks the system, and needs no lock.
func (d *dialer) addrsOf(t *target) func() []string {
	if t.addr != "" {
		return func() []string { return []string{t.addr} }
	}
	theirs, ours, found, turn := d.dir.record(t.id).Addrs, d.own.next.Addrs, d.foundAddrs(t.id), t.failures
	return func() []string {
		addrs := dialable(theirs, ours, d.transport.machineIPs())
		addrs = append(addrs, slices.DeleteFunc(found, func(addr string) bool { return slices.Contains(addrs, addr) })...)
		first := turn % max(len(addrs), 1) // the first may lead to someone else, so each takes its turn
		return slices.Concat(addrs[first:], addrs[:first])
	}
}

func (d *dialer) dial(t *target) {
	id, addrs := t.id, d.addrsOf(t)
	t.busy = true
	d.dials[t.source]++
	d.dialing[id]++
	d.loop.workers.Go(func() {
		conn, err := d.transport.dialAny(d.loop.ctx, addrs())
		if err != nil {
			d.loop.locked(func() { d.finish(t, id, nil, err) })
			return
		}
		d.loop.locked(func() { d.handshaking++ })
		d.linker.connect(conn, t, func(p *peer, err error) {
			d.handshaking--
			d.finish(t, id, p, err)
		})
	})
}

// finish notes how a dial ended, and sets the time of the next.
func (d *dialer) finish(t *target, expected string, p *peer, err error) {
	now := d.loop.now()
	t.busy, t.tried, t.err = false, true, err
	d.dials[t.source]--
	d.dialing[expected]--
	if d.dialing[expected] == 0 {
		delete(d.dialing, expected)
	}
	if p != nil {
		signal(d.loop.wake)
	} else { // no step at once, or closed ports would be tried as fast as they refuse
		d.failures++
		d.loop.stepAt(now.Add(firstPause / 2))
		d.loop.progress.Broadcast()
	}
	if p != nil && t.addr != "" {
		t.id, t.answered = p.ID, now
	}
	if err == nil && p.ID == t.id {
		t.failures, t.due = 0, now.Add(firstPause+d.loop.jitter(2*firstPause))
		return
	}
	if refusal, ok := errors.AsType[*link.Refusal](err); ok && refusal.Reason == link.Revoked && refusal.ByPeer {
		d.rejected = true
	}
	t.failures++
	pause := d.pauseAfterFailure(t)
	t.due = now.Add(pause/2 + d.loop.jitter(pause/2))
	if (t.source == sourceMDNS || t.source == sourceRelay) && t.failures >= foundFailures {
		delete(d.targets, t.addr)
	}
}

func (d *dialer) pauseAfterFailure(t *target) time.Duration {
	needlessHint := t.source == sourceHint && len(d.links.active) > 0
	limit := d.fleetPause()
	if t.source == sourceOnline || needlessHint && t.failures > staleFailures || errors.Is(t.err, link.ErrNotALink) {
		limit = slowPause
	}
	pause := min(firstPause<<min(t.failures, 16), limit)
	refusal, refused := errors.AsType[*link.Refusal](t.err)
	switch {
	case errors.Is(t.err, errSelf) && t.addr != "", refused && refusal.Reason == link.OtherFleet && needlessHint:
		return longestPause
	case refused:
		return max(refusedPause, pause)
	case t.source == sourceOffline && d.fleetPause() > redialPause:
		return d.fleetPause()
	}
	return pause
}
