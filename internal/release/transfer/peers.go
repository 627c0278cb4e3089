package transfer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/congestion"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	// maxInFlight bounds the memory of one Fetch, and what it puts in front of other traffic.
	maxInFlight = 6
	// maxRequestSize is the most content that one request asks for.
	maxRequestSize = 512 << 10
	// A peer has baseTimeout, and a second more for each slowestRate bytes that it owes. That is long,
	// since a reply that was given up on still crosses the link, and Ask fails by itself when a peer
	// goes out of reach. Faults double it, so that a still slower link gets through in the end.
	baseTimeout  = 3 * time.Second
	slowestRate  = 4 << 10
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
	window       congestion.Window
	owed         int           // bytes asked for and not yet answered
	asked        int64         // bytes, in all
	answered     chan struct{} // closes at its next answer
}

// query is a request, and what it costs.
type query struct {
	request []byte
	size    int           // of the reply, roughly
	work    time.Duration // that a slow disk may need for it, beyond the usual
}

// get needs ps.mu.
func (ps *peers) get(name string) *peer {
	if ps.known[name] == nil {
		ps.known[name] = &peer{name: name, answered: make(chan struct{})}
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

// requestSize returns how much content to ask of a peer at once: half of its window, so that one reply is always on its way.
func (ps *peers) requestSize(p *peer) int {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	return min(p.window.Size()/2, maxRequestSize)
}

// reserve waits for room in a peer's window, and returns how many bytes are ahead.
func (ps *peers) reserve(ctx context.Context, p *peer, size int) (ahead int, err error) {
	for {
		ps.mu.Lock()
		ahead, answered := p.owed, p.answered
		room := ahead < p.window.Size()
		if room {
			p.owed += size
		}
		ps.mu.Unlock()
		if room {
			return ahead, nil
		}
		select {
		case <-answered:
		case <-ctx.Done():
			return 0, context.Cause(ctx)
		}
	}
}

func (ps *peers) release(p *peer, size int) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p.owed -= size
	close(p.answered)
	p.answered = make(chan struct{})
}

// ask returns the body of the reply to a query.
func (ps *peers) ask(ctx context.Context, p *peer, q query) ([]byte, error) {
	ahead, err := ps.reserve(ctx, p, q.size)
	if err != nil {
		return nil, err
	}
	defer ps.release(p, q.size)
	select {
	case ps.inFlight <- struct{}{}:
		defer func() { <-ps.inFlight }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	ps.mu.Lock()
	before := p.asked - int64(ahead)
	p.asked += int64(q.size)
	ps.mu.Unlock()
	limited, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	go func() { giveUp(ps.timeOut(limited, p, before, q.work)) }()
	began := ps.job.Clock.Now()
	reply, err := ps.job.Ask(limited, p.name, q.request)
	roundTrip := ps.job.Clock.Now().Sub(began)
	if err != nil && ctx.Err() == nil && limited.Err() != nil {
		return nil, context.Cause(limited)
	}
	if err != nil {
		return nil, err
	}
	body, err := unpack(reply)
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p.window.Observe(ahead, len(body), roundTrip)
	return body, err
}

// timeOut returns when a peer has had time for all that was asked of it beyond the first done bytes.
// That includes later requests, since their replies may get ahead.
func (ps *peers) timeOut(ctx context.Context, p *peer, done int64, work time.Duration) error {
	for waited := time.Duration(0); ; {
		ps.mu.Lock()
		timeout := (baseTimeout + work + time.Duration(min(p.asked-done, maxRequestSize)/slowestRate)*time.Second) << min(p.faults, maxDoublings)
		ps.mu.Unlock()
		if timeout <= waited {
			return fmt.Errorf("no answer in %v", waited)
		}
		if err := clock.Sleep(ctx, ps.job.Clock, timeout-waited); err != nil {
			return err
		}
		waited = timeout
	}
}

// askAbout is ask for a request about one blob. It takes the status off the reply.
func (ps *peers) askAbout(ctx context.Context, p *peer, q query) ([]byte, error) {
	reply, err := ps.ask(ctx, p, q)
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
	_, _ = ps.ask(ctx, p, query{request: newRequest(opVerify, h)})
}
