package actor

import (
	"cmp"
	"maps"
	"slices"
)

// Watcher hears of the members of a group. Each function runs as a turn, and may be nil.
type Watcher struct {
	Found func(Ref) // is in reach for the first time
	Lost  func(Ref) // is out of reach, or has withdrawn its export
	Back  func(Ref)
}

// Group is the other actors' exports of one name.
type Group struct {
	actor     *Actor
	peers     *peerTable
	exports   *exportTable
	name      string
	watcher   Watcher
	seen      map[string]bool // by node: whether it was in reach when last reported
	cancelled bool
}

// Discover follows the exports of a name, on other nodes and in other actors of this one.
func (a *Actor) Discover(name string, watcher Watcher) *Group {
	a.lock.Lock()
	defer a.lock.Unlock()
	s := a.system
	g := &Group{actor: a, peers: s.peers, exports: s.exports, name: name, watcher: watcher, seen: map[string]bool{}}
	a.groups = append(a.groups, g)
	a.turns.sources[g] = struct{}{}
	if s.phase == open {
		g.reviewAll()
	}
	return g
}

// List returns the members, also those out of reach, in a steady order.
func (g *Group) List() []Ref {
	g.actor.lock.Lock()
	defer g.actor.lock.Unlock()
	var members []Ref
	for _, node := range g.candidates() {
		if member, _ := g.status(node); member {
			members = append(members, Ref{node: node, name: g.name})
		}
	}
	return members
}

// Send sends a one-way message to every member. One whose queue is full misses it, which counts as dead.
// It fails only for a durable message that can be neither queued nor kept as a dead letter; the other members get that.
func (g *Group) Send(method string, args Values, rules Rules) (failure error) {
	members := g.List()
	for _, member := range members {
		member.rules = rules
		failure = cmp.Or(failure, g.actor.send(newEnvelope(&member, method, args, nil), &member, members))
	}
	return failure
}

// Cancel ends the watcher's calls.
func (g *Group) Cancel() {
	g.actor.lock.Lock()
	defer g.actor.lock.Unlock()
	g.cancel()
}

func (g *Group) cancel() {
	a := g.actor
	g.cancelled = true
	delete(a.turns.sources, g)
	a.groups = slices.DeleteFunc(a.groups, func(other *Group) bool { return other == g })
}

func (g *Group) candidates() []string {
	return append(slices.Sorted(maps.Keys(g.peers.members)), g.peers.self.ID)
}

func (g *Group) status(node string) (member, inReach bool) {
	if node == g.peers.self.ID {
		local := g.exports.named[g.name]
		member = local != nil && local.mailbox != g.actor.mailbox
		return member, member
	}
	p := g.peers.byID[node]
	member = p != nil && slices.Contains(p.Exports, g.name)
	return member, member && p.Connected
}

func (g *Group) reviewAll() {
	for _, node := range g.candidates() {
		g.review(node)
	}
}

func (g *Group) review(node string) {
	member, inReach := g.status(node)
	was, known := g.seen[node]
	var tell func(Ref)
	switch {
	case inReach && !known:
		tell = g.watcher.Found
	case inReach && !was:
		tell = g.watcher.Back
	case !inReach && was:
		tell = g.watcher.Lost
	}
	if !member {
		delete(g.seen, node)
	} else if known || inReach {
		g.seen[node] = inReach
	}
	if tell != nil {
		g.actor.turns.post(job{kind: handlerTurn, run: func() {
			g.actor.lock.Lock()
			cancelled := g.cancelled
			g.actor.lock.Unlock()
			if !cancelled {
				tell(Ref{node: node, name: g.name})
			}
		}})
	}
}

func (s *System) reviewGroups(node string) {
	if s.phase != open {
		return
	}
	for a := range s.actors {
		for _, g := range a.groups {
			g.review(node)
		}
	}
}
