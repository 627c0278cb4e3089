package replica

import (
	"hash/crc32"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
)

const (
	batchTime = 4 * time.Millisecond
	// maxTold bounds the list in a push. A node that drops off it may get the change twice.
	maxTold = 96
)

// gossip pushes each change to the peers, which push it on. What gets lost is left to their repair.
type gossip struct {
	table  *table
	clock  clock.Clock
	locked func(func()) // for timers

	peers    map[string]*peer
	unsent   crdt.DotSet // local changes since the last batch
	endBatch func() bool
	outbox   []outgoing // waits for the lock's release
	closed   bool

	join     *join // nil once the node has the fleet's data
	transfer transfer
}

type outgoing struct {
	to    string
	frame []byte
}

func (g *gossip) receive(from string, f frame, size int) {
	if g.closed {
		return
	}
	p := g.peer(from)
	p.follower, p.unanswered = f.flags&flagPartner != 0, 0
	before := g.table.changes.Load()
	if f.kind == kindPush {
		g.push(g.table.merge(f.delta), append(f.numbers, tag(from)))
	} else {
		g.flush()
		p.repair(f, size)
	}
	if g.join != nil {
		g.join.heard(from, f, g.table.changes.Load() != before)
	}
	if !p.partner && !p.follower {
		p.drop()
	}
}

// wrote follows each local write.
func (g *gossip) wrote(touched crdt.Spans) {
	if len(g.peers) == 0 || len(touched) == 0 {
		return
	}
	g.unsent.Add(touched...)
	if g.endBatch == nil {
		g.endBatch = g.clock.AfterFunc(batchTime, func() { g.locked(g.flush) })
	}
}

// flush pushes the local changes that are waiting.
func (g *gossip) flush() {
	if g.endBatch != nil {
		g.endBatch()
		g.endBatch = nil
		g.push(g.unsent.Take(), nil)
	}
}

// push sends news to the peers that were not told, and adds them to the list for those to pass over.
func (g *gossip) push(news crdt.Spans, told []uint64) {
	if len(news) == 0 {
		return
	}
	// The order is fixed, so that a simulation replays.
	untold := slices.DeleteFunc(slices.Sorted(maps.Keys(g.peers)), func(id string) bool { return slices.Contains(told, tag(id)) })
	if len(untold) == 0 {
		return
	}
	for _, id := range untold {
		told = append(told, tag(id))
	}
	told = told[max(0, len(told)-maxTold):]
	delta, _ := g.table.store.Delta(news, math.MaxInt)
	pieces := delta.Split(frameBudget)
	for _, id := range untold {
		for _, piece := range pieces {
			g.peers[id].send(frame{kind: kindPush, numbers: told, delta: piece})
		}
		g.peers[id].checkSoon()
	}
}

// tag stands for a node in a list. If two collide, one of them waits for a repair.
func tag(id string) uint64 { return uint64(crc32.ChecksumIEEE([]byte(id))) }

func (g *gossip) setPartners(ids []string) {
	if g.closed {
		return
	}
	lost := false
	for _, p := range g.peers {
		if p.partner && !slices.Contains(ids, p.id) {
			p.partner, lost = false, true
			if !p.follower {
				p.drop()
			}
		}
	}
	if lost {
		g.checkAllSoon() // it may have gone with a change that only some had got
	}
	for _, id := range ids {
		if p := g.peer(id); !p.partner {
			p.partner, p.failed = true, 0
			p.check()
		}
	}
	if g.join != nil {
		g.join.changed()
	}
}

// peer adds the peer if it is new.
func (g *gossip) peer(id string) *peer {
	if g.peers[id] == nil {
		g.peers[id] = &peer{gossip: g, store: &g.table.store, id: id}
		g.peers[id].schedule(idle)
	}
	return g.peers[id]
}

func (g *gossip) checkAllSoon() {
	for _, p := range g.peers {
		p.checkSoon()
	}
}

func (g *gossip) close() {
	g.flush()
	g.closed = true
	for _, p := range g.peers {
		p.drop()
	}
}
