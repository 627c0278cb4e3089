package client

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

// errNoUpload means that only nodes which announce a release before they have its files will take it.
var errNoUpload = errors.New("no node in reach takes an upload")

// upload gives the files of a release to the neighbours. The first that has them all announces it.
type upload struct {
	nodes    *Nodes
	payload  []byte
	small    bool // the changed files are in the payload
	follower *follower

	streams  sync.WaitGroup
	reports  chan uploadReport
	underway map[string]protocol.Status
	refusals map[string]error
	lost     error // why the latest stream broke
}

// uploadReport is a node's status, or the end of its stream.
type uploadReport struct {
	id     string
	status protocol.Status
	ended  bool
	err    error
}

func newUpload(nodes *Nodes, f *follower, announcement catalog.Announcement) *upload {
	return &upload{
		nodes: nodes, follower: f, payload: wire.Marshal(announcement), small: len(announcement.Blobs) > 0,
		reports: make(chan uploadReport), underway: map[string]protocol.Status{}, refusals: map[string]error{}, lost: mesh.ErrUnreachable,
	}
}

// run returns nil once the release is announced. The other nodes go on fetching until ctx ends; then wait for u.streams.
// An asset that has been edited is reported on changed.
func (u *upload) run(ctx context.Context, changed <-chan error) error {
	c, timeout := u.nodes.clock, u.follower.wait.Timeout
	// However short the wait for the rollout, a node gets the time to answer.
	limit, moved := max(cmp.Or(timeout, stallLimit), answerLimit), c.Now()
	heard := moved
	for {
		if err := u.start(ctx); err != nil {
			return err
		}
		poll, stop := clock.After(c, retryPause)
		select {
		case report := <-u.reports:
			stop()
			if report.ended && report.err == nil {
				return nil
			}
			if !report.ended {
				heard = c.Now()
			}
			if u.take(report) && timeout == 0 {
				moved = c.Now()
			}
			if report.ended && len(u.underway) == 0 && u.refusals[report.id] == nil {
				_ = clock.Sleep(ctx, c, retryPause) // the next round meets the end of ctx
			}
		case <-poll:
		case err := <-changed:
			stop()
			return notPublished(err)
		case <-ctx.Done():
			stop()
			return context.Cause(ctx)
		}
		switch {
		case len(u.underway) == 0 && c.Now().Sub(heard) > returnLimit:
			return unconfirmed(u.lost)
		case c.Now().Sub(moved) > limit:
			return fault.Unreachablef("time ran out before any node had all the files, so nothing is published; publish again to send the rest")
		}
	}
}

// start opens a stream to each receiver that has none. It fails if every node has refused.
func (u *upload) start(ctx context.Context) error {
	ids, err := u.receivers(ctx)
	for _, id := range ids {
		if _, open := u.underway[id]; !open {
			u.underway[id] = protocol.Status{}
			u.streams.Go(func() { u.stream(ctx, id) })
		}
	}
	return err
}

// receivers returns the neighbours that have not refused, or failing those another node. It is empty while there is no link.
func (u *upload) receivers(ctx context.Context) (ids []string, err error) {
	if len(u.underway) > 0 {
		return nil, nil
	}
	neighbours, old := u.nodes.mesh.Neighbours(), false
	for _, neighbour := range neighbours {
		if u.refusals[neighbour.ID] == nil {
			ids = append(ids, neighbour.ID)
		}
		old = old || errors.Is(u.refusals[neighbour.ID], mesh.ErrUnknownMethod)
	}
	if len(ids) > 0 || len(neighbours) == 0 {
		return ids, nil
	}
	if old && u.small {
		return nil, errNoUpload
	}
	if id := u.farReceiver(ctx); id != "" {
		return []string{id}, nil
	}
	if old {
		return nil, errNoUpload
	}
	return nil, fault.Inputf("the fleet refused the release: %w", u.refusals[neighbours[0].ID])
}

// farReceiver returns a node that takes uploads and has not refused this one, or "". It prefers one that runs the app.
func (u *upload) farReceiver(ctx context.Context) (id string) {
	members := slices.DeleteFunc(Online(u.nodes.Members()), func(m mesh.Member) bool { return u.refusals[m.ID] != nil })
	errs := make([]error, len(members))
	u.nodes.askEach(ctx, answerLimit, members, func(ctx context.Context, i int, member mesh.Member) {
		_, errs[i] = u.nodes.mesh.Request(ctx, member.ID, protocol.MethodUpload, wire.Marshal(catalog.Announcement{}))
	})
	for i, member := range members {
		if errs[i] == nil && (id == "" || member.App == u.follower.release.App) {
			id = member.ID
		}
	}
	return id
}

func (u *upload) stream(ctx context.Context, id string) {
	err := u.nodes.mesh.Stream(ctx, id, protocol.MethodUpload, u.payload, func(item []byte) error {
		status, err := wire.Unmarshal[protocol.Status](item)
		select {
		case u.reports <- uploadReport{id: id, status: status}:
		default: // another follows, and after the announcement nobody listens
		}
		return err
	})
	select {
	case u.reports <- uploadReport{id: id, ended: true, err: stoppingAsUnreachable(err)}:
	case <-ctx.Done():
	}
}

// take notes a report, and tells whether the node has moved on.
func (u *upload) take(report uploadReport) (moved bool) {
	if report.ended {
		delete(u.underway, report.id)
		if isRefusal(report.err) || errors.Is(report.err, mesh.ErrUnknownMethod) {
			u.refusals[report.id] = report.err
		} else {
			u.lost = report.err
		}
		return false
	}
	moved = report.status.Fetched != u.underway[report.id].Fetched
	u.underway[report.id] = report.status
	if progress := u.follower.wait.Progress; moved && progress != nil {
		progress(u.rollout())
	}
	return moved
}

// rollout shows the receivers as fetching.
func (u *upload) rollout() Rollout {
	rollout := u.follower.rollout
	for _, id := range slices.Sorted(maps.Keys(u.underway)) {
		if status := u.underway[id]; status.ID != "" {
			status.Stage = protocol.Fetching
			rollout.Nodes = append(rollout.Nodes, NodeRollout{status, Underway, "it is receiving the files"})
		}
	}
	return rollout
}

// remaining returns what is left of a wait's timeout.
func (w Wait) remaining(spent time.Duration) Wait {
	if w.Timeout > 0 {
		w.Timeout = max(w.Timeout-spent, time.Millisecond)
	}
	return w
}
