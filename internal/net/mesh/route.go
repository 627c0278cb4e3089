package mesh

import (
	"slices"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	maxPath    = 255
	maxReturns = 1024
	bounced    = 10 // bytes of a payload that come back in a bounce: enough for a call's number
)

// route is a way to one node. It never changes.
//
// After its kind, a routed frame has a head: 0 if it is for the neighbour, or else
// the number of ids on its path, the place of the receiver among them, and the ids.
type route struct {
	peer *peer
	head []byte
	path []string // nil for a neighbour
}

func newRoute(first *peer, path []string) *route {
	if len(path) == 2 {
		return &first.direct
	}
	head := []byte{byte(len(path)), 1}
	for _, id := range path {
		head = wire.AppendBytes(head, id)
	}
	return &route{peer: first, head: head, path: path}
}

func (r *route) send(kind byte, priority Priority, payload []byte) bool {
	r.peer.markUsed()
	return len(payload) <= MaxPayload && r.peer.link.Send(priority, kind, r.head, payload)
}

func (p *peer) markUsed() {
	if !p.used.Load() {
		p.used.Store(true)
	}
}

// returnRoute leads back to a sender that no record leads to: a client, or a node that is new.
type returnRoute struct {
	*route
	arrivedBy string // the ids in the head of its last frame
	used      int    // the beat
}

type router struct {
	routes  map[string]*route
	returns map[string]*returnRoute
}

func newRouter() router {
	return router{routes: map[string]*route{}, returns: map[string]*returnRoute{}}
}

// Send passes a frame of FirstKind or above to a node or a client, and keeps
// payload, which must not change. It never blocks. Frames of one priority
// arrive in order while the route holds, and may be lost when it does not. False
// means that the frame has not left: no route, a full queue, or over MaxPayload.
func (m *Mesh) Send(to string, kind byte, priority Priority, payload []byte) bool {
	m.mu.Lock()
	r := m.routeTo(to)
	m.mu.Unlock()
	return r != nil && kind >= FirstKind && r.send(kind, priority, payload)
}

func (m *Mesh) routeTo(id string) *route {
	p := m.peers[id]
	if p != nil && !p.retired {
		return &p.direct
	}
	if r := m.routes[id]; r != nil {
		return r
	}
	m.refresh()
	if path := m.members.Route(id); path != nil && len(path) <= maxPath {
		if first := m.peers[path[1]]; first != nil && first.ready {
			m.routes[id] = newRoute(first, path)
			return m.routes[id]
		}
	}
	if back := m.returns[id]; back != nil {
		back.used = m.beats
		return back.route
	}
	if p != nil {
		return &p.direct
	}
	return nil
}

func (m *Mesh) holds(r *route) bool {
	for i := 1; i < len(r.path); i++ {
		if !m.members.Adjacent(r.path[i-1], r.path[i]) {
			return false
		}
	}
	return true
}

// checkRoutes keeps each route that is still as good as any, since a change may reorder frames.
func (m *Mesh) checkRoutes() {
	for id, r := range m.routes {
		if len(r.path)-1 != m.members.Distance(id) || !m.holds(r) {
			delete(m.routes, id)
		}
	}
	m.probeDoubtfulRequests()
}

func (m *Mesh) dropRoutes(p *peer) {
	for id, r := range m.routes {
		if r.peer == p {
			delete(m.routes, id)
		}
	}
	for id, r := range m.returns {
		if r.peer == p && p.dropped {
			delete(m.returns, id)
		}
	}
}

// journey is a parsed head. Its slices share the frame's memory.
type journey struct {
	ids                          []byte
	place                        int
	origin, previous, here, next []byte // next is nil at the end of the path
	destination                  []byte
	payload                      []byte
}

func parseJourney(frame []byte) (j journey, ok bool) {
	if len(frame) < 2 || frame[1] == 0 || frame[1] >= frame[0] {
		return j, false
	}
	j.place = int(frame[1])
	in := wire.NewReader(frame[2:])
	for i := range int(frame[0]) {
		id := in.Bytes()
		if len(id) == 0 || len(id) > maxID {
			return j, false
		}
		switch j.destination = id; i - j.place {
		case -1:
			j.previous = id
		case 0:
			j.here = id
		case 1:
			j.next = id
		}
		if i == 0 {
			j.origin = id
		}
	}
	j.payload = in.Rest()
	j.ids = frame[2 : len(frame)-len(j.payload)]
	return j, true
}

// reversed returns the way from here back to the origin.
func (j *journey) reversed(from *peer) *route {
	path, in := make([]string, j.place+1), wire.NewReader(j.ids)
	for i := range path {
		path[i] = in.Text()
	}
	slices.Reverse(path)
	return newRoute(from, path)
}

// receive delivers or forwards a frame. An error ends the link.
func (m *Mesh) receive(p *peer, priority Priority, frame []byte) error {
	kind := frame[0]
	p.markUsed()
	if len(frame) >= 2 && frame[1] == 0 {
		if kind >= FirstKind {
			m.config.Handler.Frame(p.ID, kind, frame[2:])
		} else {
			m.deliverOwn(p.ID, kind, frame[2:], &p.direct)
		}
		return nil
	}
	j, ok := parseJourney(frame[1:])
	if !ok || string(j.previous) != p.ID || string(j.here) != m.id || p.Client && j.place != 1 {
		return errBadFrame
	}
	if j.next != nil {
		m.forward(p, priority, frame, &j)
		return nil
	}
	from, back := m.noteReturn(p, &j, kind != kindBounce)
	if kind >= FirstKind {
		m.config.Handler.Frame(from, kind, j.payload)
	} else {
		m.deliverOwn(from, kind, j.payload, back)
	}
	return nil
}

// noteReturn names a frame's origin and remembers the way back to it.
func (m *Mesh) noteReturn(p *peer, j *journey, keep bool) (string, *route) {
	m.mu.Lock()
	defer m.mu.Unlock()
	back := m.returns[string(j.origin)]
	if back == nil || back.peer != p || back.arrivedBy != string(j.ids) {
		back = &returnRoute{route: j.reversed(p), arrivedBy: string(j.ids)}
		if keep && !p.dropped {
			m.makeReturnRoom()
			m.returns[string(j.origin)] = back
		}
	}
	back.used = m.beats
	if back.path == nil {
		return p.ID, back.route
	}
	return back.path[len(back.path)-1], back.route
}

func (m *Mesh) makeReturnRoom() {
	if len(m.returns) < maxReturns {
		return
	}
	oldest := ""
	for id, r := range m.returns {
		if m.members.Online(id) { // the graph leads there too
			oldest = id
			break
		}
		if oldest == "" || r.used < m.returns[oldest].used {
			oldest = id
		}
	}
	delete(m.returns, oldest)
}

func (m *Mesh) forward(from *peer, priority Priority, frame []byte, j *journey) {
	m.mu.Lock()
	next := m.peers[string(j.next)]
	open := next != nil && next.ready && !m.config.Client
	m.mu.Unlock()
	kind := frame[0]
	if open {
		frame[2]++
		next.markUsed()
		// A full queue is no news to the sender of a plain frame: the route is still good.
		if next.link.Send(priority, kind, nil, frame[1:]) || kind >= FirstKind {
			return
		}
	}
	if kind != kindBounce {
		notice := wire.AppendBytes([]byte{kind}, j.destination)
		j.reversed(from).send(kindBounce, Urgent, append(notice, j.payload[:min(len(j.payload), bounced)]...))
	}
}
