package mesh

import (
	"maps"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	maxPath    = 255
	maxReturns = 1024
	bounced    = 10 // bytes of a payload that come back in a bounce: enough for a call's number
)

// route is a way to one node. It never changes.
//
// After its kind, a routed frame has a header: 0 if it is for the neighbour, or else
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
	return len(payload) <= MaxPayload && r.peer.sendRouted(priority, kind, r.head, payload)
}

// returnRoute leads back to a sender that no record leads to: a client, or a node that is new.
type returnRoute struct {
	*route
	arrivedBy string // the ids in the header of its last frame
	used      int    // the beat
}

// router finds the way to a node, and delivers or forwards the frames that arrive.
type router struct {
	self     *identity
	loop     *loop
	links    *linkSet
	dir      *directory
	requests *requests
	handler  Handler

	routes  map[string]*route
	returns map[string]*returnRoute
}

// Send passes a frame of FirstKind or above to a node or a client, and keeps
// payload, which must not change. It never blocks. Frames of one priority
// arrive in order while the route holds, and may be lost when it does not. False
// means that the frame has not left: no route, a full queue, or over MaxPayload.
func (m *Mesh) Send(to string, kind byte, priority Priority, payload []byte) bool {
	r := m.router.routeTo(to)
	return r != nil && kind >= FirstKind && r.send(kind, priority, payload)
}

// routeTo returns nil if there is no route. It locks the loop.
func (r *router) routeTo(id string) *route {
	r.loop.Lock()
	defer r.loop.Unlock()
	p := r.links.byID[id]
	if p != nil && !p.retired {
		return &p.direct
	}
	if known := r.routes[id]; known != nil {
		return known
	}
	if path := r.dir.refresh().Route(id); path != nil && len(path) <= maxPath {
		if first := r.links.byID[path[1]]; first != nil && first.ready {
			r.routes[id] = newRoute(first, path)
			return r.routes[id]
		}
	}
	if back := r.returns[id]; back != nil {
		back.used = r.loop.beats
		return back.route
	}
	if p != nil {
		return &p.direct
	}
	return nil
}

// broken reports whether the graph lacks one of a route's links.
func (r *router) broken(way *route) bool {
	for i := 1; i < len(way.path); i++ {
		if !r.dir.graph.Adjacent(way.path[i-1], way.path[i]) {
			return true
		}
	}
	return false
}

// checkRoutes keeps each route that is still as short as any, since a change may reorder frames.
func (r *router) checkRoutes() {
	maps.DeleteFunc(r.routes, func(id string, way *route) bool { return len(way.path)-1 != r.dir.graph.Distance(id) || r.broken(way) })
	r.requests.probe(r.broken)
}

// dropRoutes takes a link out of the routes. Replies may still use it until it is dropped.
func (r *router) dropRoutes(p *peer) {
	maps.DeleteFunc(r.routes, func(_ string, way *route) bool { return way.peer == p })
	if p.dropped {
		maps.DeleteFunc(r.returns, func(_ string, back *returnRoute) bool { return back.peer == p })
		r.requests.end(func(way *route) bool { return way.peer == p })
	}
}

// routeHeader is a parsed header. Its slices share the frame's memory.
type routeHeader struct {
	ids          []byte
	count, place int
	payload      []byte
}

func parseRouteHeader(frame []byte) (h routeHeader, ok bool) {
	if len(frame) < 2 || frame[1] == 0 || frame[1] >= frame[0] {
		return h, false
	}
	in := wire.NewReader(frame[2:])
	for range frame[0] {
		if size := len(in.Bytes()); size == 0 || size > maxID {
			return h, false
		}
	}
	payload := in.Rest()
	return routeHeader{ids: frame[2 : len(frame)-len(payload)], count: int(frame[0]), place: int(frame[1]), payload: payload}, true
}

// id returns the id at a place on the path. The origin's is 0.
func (h *routeHeader) id(place int) []byte {
	in := wire.NewReader(h.ids)
	for range place {
		in.Bytes()
	}
	return in.Bytes()
}

// reversed returns the way from here back to the origin.
func (h *routeHeader) reversed(from *peer) *route {
	path := make([]string, h.place+1)
	for i := range path {
		path[i] = string(h.id(h.place - i))
	}
	return newRoute(from, path)
}

// receive delivers or forwards a frame. An error ends the link. It locks the loop.
func (r *router) receive(p *peer, priority Priority, frame []byte) error {
	kind := frame[0]
	p.markUsed()
	if len(frame) >= 2 && frame[1] == 0 {
		r.deliver(p.ID, kind, frame[2:], &p.direct)
		return nil
	}
	h, ok := parseRouteHeader(frame[1:])
	if !ok || string(h.id(h.place-1)) != p.ID || string(h.id(h.place)) != r.self.id || p.Client && h.place != 1 {
		return errBadFrame
	}
	if h.place < h.count-1 {
		r.forward(p, priority, frame, &h)
	} else {
		from, back := r.noteReturn(p, &h, kind != kindBounce)
		r.deliver(from, kind, h.payload, back)
	}
	return nil
}

// deliver locks the loop.
func (r *router) deliver(from string, kind byte, payload []byte, back *route) {
	switch {
	case kind >= FirstKind:
		r.handler.Frame(from, kind, payload)
	case kind == kindBounce:
		in := wire.NewReader(payload)
		lostKind, to, number := in.Uint(), in.Text(), in.Uint()
		r.loop.locked(func() { delete(r.returns, to) })
		r.requests.handleBounce(lostKind, callKey{to, number})
	default:
		r.requests.handle(from, kind, payload, back)
	}
}

// noteReturn names a frame's origin and remembers the way back to it. It locks the loop.
func (r *router) noteReturn(p *peer, h *routeHeader, keep bool) (string, *route) {
	r.loop.Lock()
	defer r.loop.Unlock()
	back := r.returns[string(h.id(0))]
	if back == nil || back.peer != p || back.arrivedBy != string(h.ids) {
		back = &returnRoute{route: h.reversed(p), arrivedBy: string(h.ids)}
		if keep && !p.dropped {
			r.makeReturnRoom()
			r.returns[string(h.id(0))] = back
		}
	}
	back.used = r.loop.beats
	if back.path == nil {
		return p.ID, back.route
	}
	return back.path[len(back.path)-1], back.route
}

func (r *router) makeReturnRoom() {
	if len(r.returns) < maxReturns {
		return
	}
	oldest := ""
	for id, back := range r.returns {
		if r.dir.graph.Online(id) { // the graph leads there too
			oldest = id
			break
		}
		if oldest == "" || back.used < r.returns[oldest].used {
			oldest = id
		}
	}
	delete(r.returns, oldest)
}

// forward passes a frame on, or tells its origin that it could not. It locks the loop.
func (r *router) forward(from *peer, priority Priority, frame []byte, h *routeHeader) {
	r.loop.Lock()
	next := r.links.byID[string(h.id(h.place+1))]
	open := next != nil && next.ready && !r.self.client
	r.loop.Unlock()
	kind := frame[0]
	if open {
		frame[2]++
		sent := next.sendRouted(priority, kind, nil, frame[1:])
		if sent || kind >= FirstKind { // a full queue bounces only requests: the route itself is still good
			return
		}
	}
	if kind != kindBounce {
		notice := wire.AppendBytes([]byte{kind}, h.id(h.count-1))
		h.reversed(from).send(kindBounce, Urgent, append(notice, h.payload[:min(len(h.payload), bounced)]...))
	}
}
