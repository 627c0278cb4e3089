package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

// rollOut offers a signed release, and once a node has accepted it, follows it through the fleet.
func (p *Publisher) rollOut(ctx context.Context, f *follower, roll *rollCall, announcement catalog.Announcement) (Rollout, error) {
	o := p.startOffer(ctx, announcement)
	defer o.stop()
	if err := <-o.accepted; isRefusal(err) {
		return Rollout{}, fault.Inputf("the fleet refused the release: %w", err)
	} else if err != nil {
		return Rollout{}, unconfirmed(err)
	}
	return p.follow(ctx, f, roll, func() <-chan error { return o.stored })
}

// followAnnounced is rollOut after an upload. Its offer only waits for a disk, and reaches neighbours
// that have no link to each other, so there is none if the roll call has settled the outcome.
func (p *Publisher) followAnnounced(ctx context.Context, f *follower, roll *rollCall, announcement catalog.Announcement) (Rollout, error) {
	announcement.Blobs = nil
	o := offering{stop: func() {}}
	defer func() { o.stop() }()
	return p.follow(ctx, f, roll, sync.OnceValue(func() <-chan error {
		o = p.startOffer(ctx, announcement)
		return o.stored
	}))
}

func (p *Publisher) follow(ctx context.Context, f *follower, roll *rollCall, stored func() <-chan error) (Rollout, error) {
	p.releases.catalog.Keep(f.release)
	statuses := p.nodes.track(ctx, protocol.Watch{Order: f.release.Order()})
	defer statuses.stop()
	if !f.wait.None {
		f.seen = roll.await(statuses, f.release.App, f.release.Order())
	}
	err := f.follow(ctx, p, statuses, stored)
	return f.rollout, err
}

func unconfirmed(cause error) error {
	return fault.Unreachablef("no node confirmed the release; publish again to be sure: %w", cause)
}

// offering is an offer under way. Each of its channels gives one result.
type offering struct {
	accepted, stored chan error
	stop             func()
}

func (p *Publisher) startOffer(ctx context.Context, announcement catalog.Announcement) offering {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	o := offering{make(chan error, 1), make(chan error, 1), func() { cancel(); running.Wait() }}
	var first sync.Once
	answer := func(err error) { first.Do(func() { o.accepted <- err }) }
	running.Go(func() {
		err := p.nodes.persist(ctx, func() error { return p.offer(ctx, announcement, func() { answer(nil) }) })
		answer(err)
		o.stored <- err
	})
	return o
}

// offer hands an announcement to the neighbours, and calls accepted for each that has verified it.
// It returns nil once any has it on disk, with its files. If their disks all refuse it, a few other nodes are asked.
func (p *Publisher) offer(ctx context.Context, announcement catalog.Announcement, accepted func()) error {
	const farNodes = 3
	var near, far []string
	for _, neighbour := range p.nodes.mesh.Neighbours() {
		near = append(near, neighbour.ID)
	}
	var verified atomic.Bool
	payload := wire.Marshal(announcement)
	err := p.offerTo(ctx, near, payload, func() { verified.Store(true); accepted() })
	if !verified.Load() || !isRefusal(err) {
		return err
	}
	for _, member := range Online(p.nodes.Members()) {
		if len(far) < farNodes && !slices.Contains(near, member.ID) {
			far = append(far, member.ID)
		}
	}
	if p.offerTo(ctx, far, payload, accepted) == nil {
		return nil
	}
	return err
}

func (p *Publisher) offerTo(ctx context.Context, ids []string, payload []byte, accepted func()) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan error, len(ids))
	for _, id := range ids {
		go func() {
			results <- stoppingAsUnreachable(p.nodes.mesh.Stream(ctx, id, protocol.MethodOffer, payload, func([]byte) error { accepted(); return nil }))
		}()
	}
	failure := mesh.ErrUnreachable
	for range ids {
		if err := <-results; err == nil {
			failure = nil
			cancel()
		} else if failure != nil {
			failure = err
		}
	}
	return failure
}

func stoppingAsUnreachable(err error) error {
	if errors.Is(err, mesh.MethodError(protocol.Stopping)) {
		return fmt.Errorf("%w: %s", mesh.ErrUnreachable, protocol.Stopping)
	}
	return err
}

// isRefusal tells a node's own error from a failure to reach it.
func isRefusal(err error) bool { return errors.As(err, new(mesh.MethodError)) }
