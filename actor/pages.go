package actor

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/actor/internal/delivery"
)

const (
	pageSize = 256 << 10
	// pageBacklog is how much may wait in memory for a peer that is in reach.
	pageBacklog = 4 << 20
	// pageTTL is the least time to live for which a message is worth paging out.
	pageTTL = time.Minute
)

// page stands for a run of queued one-way messages that are only in their saved records.
type page struct {
	messages   []pagedMessage
	deadline   time.Time // the earliest, if any has one
	stopExpiry func() bool
}

type pagedMessage struct {
	id       uint64
	deadline time.Duration // since pager.began; 0 if none
}

// pager takes saved messages that cannot leave soon out of memory, and reads them back when they can.
type pager struct {
	sessions *sessions
	records  Records
	began    time.Time
	unpaged  map[*peer]struct{} // those that may have messages to page out
	failing  bool               // the last checkpoint was not saved
}

// mayPage reports whether e's record holds all that there is to it. A caller waits in memory, and so do objects.
func (g *pager) mayPage(e *envelope) bool {
	return g.records != nil && e.future == nil && e.item.Value.pins == nil &&
		(e.Rules.TTL <= 0 || e.deadline.Sub(g.sessions.lock.clock.Now()) > pageTTL)
}

// note is told of each message that joins p's queue.
func (g *pager) note(p *peer, e *envelope) {
	if p.Connected && p.session.Resident() <= pageBacklog && !g.sessions.room.crowded() || !g.mayPage(e) {
		return
	}
	g.unpaged[p] = struct{}{}
	if g.sessions.room.crowded() || !p.Connected && p.session.Resident() > pageBacklog {
		g.sessions.ledger.urge()
	}
}

// willMakeRoom reports whether a checkpoint is on its way after which messages leave memory.
func (g *pager) willMakeRoom() bool {
	return len(g.unpaged) > 0 && !g.failing && g.sessions.ledger.onUrgent != nil
}

// pageOut drops from memory what the store has.
func (g *pager) pageOut() {
	if len(g.unpaged) == 0 {
		return
	}
	peers, crowded := g.unpaged, g.sessions.room.crowded()
	g.unpaged = map[*peer]struct{}{}
	for p := range peers {
		if !p.Connected {
			p.session.Reconnect(false) // what was in flight is sent again anyway
		} else if !crowded && p.session.Resident() <= pageBacklog {
			continue
		}
		p.session.Rewrite(func(items []*item) []*item { return g.pack(p, items) })
	}
	g.sessions.room.wakeAll()
}

func (g *pager) pack(p *peer, items []*item) (packed []*item) {
	var last *item
	for _, it := range items {
		e := it.Value.message
		switch {
		case e == nil || !g.mayPage(e):
			last, packed = it, append(packed, it)
			continue
		case e.slot.next != nil: // it has come since the checkpoint
			g.unpaged[p] = struct{}{}
			last, packed = it, append(packed, it)
			continue
		}
		// The session treats the messages of a page alike, and after a crash it resends only durable ones.
		if last == nil || last.Paged == 0 || last.Size >= pageSize || last.Sent != it.Sent || it.Sent && last.Durable != it.Durable {
			last = &item{Value: payload{page: new(page)}, Sent: it.Sent}
			packed = append(packed, last)
		}
		last.Seq, last.Size, last.Paged, last.Durable = it.Seq, last.Size+it.Size, last.Paged+1, last.Durable || it.Durable
		g.add(p, last.Value.page, e)
	}
	return packed
}

func (g *pager) add(p *peer, to *page, e *envelope) {
	paged := pagedMessage{id: e.slot.id}
	if e.Rules.TTL > 0 {
		stopTimer(&e.stopExpiry)
		paged.deadline = e.deadline.Sub(g.began)
		if to.deadline.IsZero() || e.deadline.Before(to.deadline) {
			stopTimer(&to.stopExpiry)
			to.deadline = *e.deadline
			to.stopExpiry = g.sessions.lock.after(e.deadline.Sub(g.sessions.lock.clock.Now()), func() {
				if to.stopExpiry != nil {
					g.pageIn(p, func(it *item) bool { return it.Value.page == to })
				}
			})
		}
	}
	to.messages = append(to.messages, paged)
}

// pageIn reads the wanted pages of p back, and reports whether it could. A page that cannot be read stays as it is.
func (g *pager) pageIn(p *peer, wanted func(*item) bool) (ok bool) {
	ok = true
	p.session.Rewrite(func(items []*item) (unpacked []*item) {
		for _, it := range items {
			if it.Paged == 0 || !wanted(it) {
				unpacked = append(unpacked, it)
			} else if messages, err := g.unpack(p, it); err == nil {
				unpacked, g.unpaged[p] = append(unpacked, messages...), struct{}{}
			} else {
				g.sessions.outcomes.log.Error("cannot read the saved messages for a node", "node", p.Name, "error", err)
				unpacked, ok = append(unpacked, it), false
			}
		}
		return unpacked
	})
	return ok
}

// messages returns all that waits for p and can be read, oldest first.
func (g *pager) messages(p *peer) []*item {
	g.pageIn(p, func(*item) bool { return true })
	return slices.DeleteFunc(p.session.Items(delivery.Messages), func(it *item) bool { return it.Paged > 0 })
}

func (g *pager) unpack(p *peer, from *item) (items []*item, err error) {
	paged := from.Value.page
	for _, m := range paged.messages {
		e, seq, err := g.read(m.id)
		if err != nil {
			return nil, err
		}
		if m.deadline != 0 {
			e.deadline = new(g.began.Add(m.deadline))
		}
		it := g.sessions.newMessage(p, e)
		it.Seq, it.Sent, e.slot = seq, from.Sent, slot{owner: e, id: m.id}
		items = append(items, it)
	}
	stopTimer(&paged.stopExpiry)
	for _, it := range items {
		g.sessions.outcomes.armExpiry(it.Value.message, g.sessions)
	}
	return items, nil
}

// read needs no lock.
func (g *pager) read(id uint64) (e *envelope, seq uint64, err error) {
	saved, err := readEntry(g.records, id)
	if err == nil && saved.Kind == kindOutgoing {
		e, err = saved.outgoing(g.sessions.peers.self)
	}
	if e == nil {
		return nil, 0, cmp.Or(err, fmt.Errorf("the record %q holds no message", recordKey(id)))
	}
	return e, saved.Seq, err
}

// free deletes the records of a page that is confirmed or given up.
func (g *pager) free(paged *page) {
	stopTimer(&paged.stopExpiry)
	for _, m := range paged.messages {
		g.sessions.ledger.free(&slot{id: m.id})
	}
}
