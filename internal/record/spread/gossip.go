package spread

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/record"
)

const (
	// pushPause lets the changes of a burst share a request. The first after a quiet time goes at once.
	pushPause = 50 * time.Millisecond
	// maxQueued is the bytes beyond which it costs less to ask a partner what it lacks than to send it everything new.
	maxQueued  = 16 << 10
	firstRetry = 250 * time.Millisecond
	lastRetry  = 30 * time.Second
)

// Gossip keeps a node's partners in agreement with its set. It compares the set with each new partner, pushes each
// change to all, and compares again after a request that failed. So it sends nothing while nothing changes.
type Gossip struct {
	*Exchange
	clock   clock.Clock
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu       sync.Mutex
	partners map[string]*partner
}

type partner struct {
	id       string
	ctx      context.Context // ends when it is no longer one
	cancel   context.CancelFunc
	unsynced bool
	queue    []record.ID
	queued   int // bytes
	working  bool
}

// NewGossip takes over exchange. Its Merged is called after each change has been queued for the partners.
func NewGossip(exchange Exchange, c clock.Clock) *Gossip {
	g := &Gossip{Exchange: &exchange, clock: c, partners: map[string]*partner{}}
	g.ctx, g.cancel = context.WithCancel(context.Background())
	merged := exchange.Merged
	g.Merged = func(from string, learnt record.Learnt, refusal error) {
		g.passOn(from, learnt.Records)
		merged(from, learnt, refusal)
	}
	return g
}

// SetPartners names the nodes to agree with. Going from partner to partner must lead to every node in reach.
func (g *Gossip) SetPartners(ids []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for id, p := range g.partners {
		if !slices.Contains(ids, id) {
			p.cancel()
			delete(g.partners, id)
		}
	}
	for _, id := range ids {
		if g.partners[id] == nil {
			p := &partner{id: id, unsynced: true}
			p.ctx, p.cancel = context.WithCancel(g.ctx)
			g.partners[id] = p
			g.wake(p)
		}
	}
}

func (g *Gossip) passOn(from string, records []*record.Record) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, p := range g.partners {
		if p.id == from || p.unsynced || len(records) == 0 {
			continue
		}
		for _, r := range records {
			p.queue, p.queued = append(p.queue, r.ID), p.queued+r.Size()
		}
		p.unsynced = p.queued > maxQueued
		g.wake(p)
	}
}

// wake needs the lock.
func (g *Gossip) wake(p *partner) {
	if !p.working && p.ctx.Err() == nil {
		p.working = true
		g.workers.Go(func() { g.work(p) })
	}
}

func (g *Gossip) work(p *partner) {
	retry := firstRetry
	for {
		g.mu.Lock()
		unsynced, queue := p.unsynced, p.queue
		p.unsynced, p.queue, p.queued = false, nil, 0
		working := unsynced || len(queue) > 0
		p.working = working
		g.mu.Unlock()
		if !working {
			return
		}
		var err error
		if unsynced {
			err = g.Sync(p.ctx, p.id)
		} else {
			err = g.push(p.ctx, p.id, queue)
		}
		pause := pushPause
		if err != nil {
			pause, retry = retry, min(2*retry, lastRetry)
			g.mu.Lock()
			p.unsynced = true
			g.mu.Unlock()
		} else {
			retry = firstRetry
		}
		if clock.Sleep(p.ctx, g.clock, pause) != nil {
			return
		}
	}
}

// Close ends the requests that are under way.
func (g *Gossip) Close() {
	g.mu.Lock()
	g.cancel()
	g.mu.Unlock()
	g.workers.Wait()
}
