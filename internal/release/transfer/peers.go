package transfer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	// maxInFlight bounds the memory of one Fetch, and what it puts in front of other traffic.
	maxInFlight = 6
	// A peer has baseTimeout, and a second more for each slowestRate bytes. Faults
	// double that, so that a link which is merely slow gets through in the end.
	baseTimeout  = 3 * time.Second
	slowestRate  = 128 << 10
	maxDoublings = 6
	// firstBackoff is how long a peer is left alone after its first corrupt reply.
	firstBackoff = 500 * time.Millisecond
)

// peers is what one Fetch has learnt of the nodes that it asks.
type peers struct {
	job      Job
	inFlight chan struct{}

	mu    sync.Mutex
	known map[string]*peer
}

type peer struct {
	name    string
	startAt int // the task with which its next turn starts

	// These are under peers.mu.
	faults       int
	backoffSince time.Time
	backoff      time.Duration
}

// get needs ps.mu.
func (ps *peers) get(name string) *peer {
	if ps.known[name] == nil {
		ps.known[name] = &peer{name: name}
	}
	return ps.known[name]
}

// next returns the best peer with the fewest faults that is neither backed off nor skipped, or nil.
func (ps *peers) next(skip map[*peer]bool) (best *peer) {
	names, now := ps.job.Peers(), ps.job.Clock.Now()
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, name := range names {
		p := ps.get(name)
		waited := now.Sub(p.backoffSince)
		backedOff := waited >= 0 && waited < p.backoff
		if !skip[p] && !backedOff && (best == nil || p.faults < best.faults) {
			best = p
		}
	}
	return best
}

// faultless returns the peers other than lead that have done nothing wrong.
func (ps *peers) faultless(lead *peer) (found []*peer) {
	names := ps.job.Peers()
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for _, name := range names {
		if p := ps.get(name); p != lead && p.faults == 0 {
			found = append(found, p)
		}
	}
	return found
}

// noteFault logs a fault, and moves the peer to the back.
func (ps *peers) noteFault(p *peer, cause error) {
	isCorrupt, now := errors.Is(cause, errCorrupt), ps.job.Clock.Now()
	if isCorrupt {
		ps.job.Logger.Warn("refused part of a download; fetching it again", "peer", p.name, "error", cause)
	} else {
		ps.job.Logger.Debug("a peer did not answer for a download", "peer", p.name, "error", cause)
	}
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if isCorrupt {
		p.backoffSince, p.backoff = now, firstBackoff<<min(p.faults, maxDoublings)
	}
	p.faults++
}

func (ps *peers) clearFaults(p *peer) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p.faults = 0
}

// ask returns the body of the reply to a request for about size bytes.
func (ps *peers) ask(ctx context.Context, p *peer, request []byte, size int64) ([]byte, error) {
	select {
	case ps.inFlight <- struct{}{}:
		defer func() { <-ps.inFlight }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	ps.mu.Lock()
	timeout := (baseTimeout + time.Duration(size/slowestRate)*time.Second) << min(p.faults, maxDoublings)
	ps.mu.Unlock()
	limited, cancel := clock.WithTimeout(ctx, ps.job.Clock, timeout)
	defer cancel()
	reply, err := ps.job.Ask(limited, p.name, request)
	switch {
	case err == nil:
		return unpack(reply)
	case ctx.Err() == nil && limited.Err() != nil:
		return nil, fmt.Errorf("no answer in %v", timeout)
	}
	return nil, err
}

// askAbout is ask for a request about one blob. It takes the status off the reply.
func (ps *peers) askAbout(ctx context.Context, p *peer, request []byte, size int64) ([]byte, error) {
	reply, err := ps.ask(ctx, p, request, size)
	switch {
	case err != nil:
		return nil, err
	case len(reply) == 0 || reply[0] > statusHeld:
		return nil, corrupt("a reply has no status")
	case reply[0] == statusLacking:
		return nil, errLacking
	}
	return reply[1:], nil
}

// askToVerify has a peer check its copy of a blob. The download goes on whatever the answer.
func (ps *peers) askToVerify(ctx context.Context, p *peer, h blob.Hash) {
	_, _ = ps.ask(ctx, p, newRequest(opVerify, h), 0)
}
