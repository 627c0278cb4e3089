package node

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/wire"
)

// Nodes that share a thin link would each pull the release through it. So in a slow download a node
// looks for a leader: a near neighbour that is moving, and has less left to fetch. It waits for that
// one, and then asks it. After a leader has finished it takes no other, so a wrong guess at most doubles the time.
const (
	firstLook  = time.Second // later pauses are as long as the download has lasted
	lastLook   = time.Minute
	slowRate   = 256 << 10 // bytes a second
	leaderPoll = time.Second
	// A neighbour that answers within nearRoundTrip is not beyond the link that the download fills.
	nearRoundTrip = 50 * time.Millisecond
	// leaderPatience outlasts the largest reply on the slowest link.
	leaderPatience = time.Minute
)

type progress struct{ fetched, size int64 }

func progressOf(d *download, status protocol.Status) progress {
	fetched, size := d.progress(&status)
	return progress{*fetched, *size}
}

func (f *fetcher) ownProgress(d *download) progress {
	status, _ := f.status.read()
	return progressOf(d, status)
}

// fetchUnlessLed runs a job until it ends, or until a leader is found.
func (f *fetcher) fetchUnlessLed(ctx context.Context, d *download, job transfer.Job) (leader string, err error) {
	ctx, cancel := context.WithCancel(ctx)
	var looking sync.WaitGroup
	looking.Go(func() {
		leader = f.findLeader(ctx, d)
		cancel()
	})
	err = transfer.Fetch(ctx, job)
	cancel()
	looking.Wait()
	if err == nil {
		return "", nil
	}
	return leader, err
}

// findLeader returns "" if ctx ends first.
func (f *fetcher) findLeader(ctx context.Context, d *download) string {
	var before map[string]progress
	var fetched int64
	began := f.clock.Now()
	for pause := firstLook; clock.Sleep(ctx, f.clock, pause) == nil; pause = min(f.clock.Now().Sub(began), lastLook) {
		slow := int64(pause.Seconds() * slowRate)
		var near map[string]progress
		if f.ownProgress(d).fetched-fetched < slow {
			near = f.nearProgress(ctx, d)
		}
		// Read after theirs, so that two nodes cannot each find the other ahead.
		own := f.ownProgress(d)
		leader, least := f.mesh.ID(), own.size-own.fetched
		if own.size == 0 { // nobody has given it anything
			least = math.MaxInt64
		}
		for id, theirs := range near {
			earlier, known := before[id]
			moved, left := theirs.fetched-earlier.fetched, theirs.size-theirs.fetched
			if known && 0 < moved && moved < slow && (left < least || left == least && id < leader) {
				leader, least = id, left
			}
		}
		if leader != f.mesh.ID() {
			return leader
		}
		before, fetched = near, own.fetched
	}
	return ""
}

// nearProgress returns that of the near neighbours which may be at the same download, by id.
func (f *fetcher) nearProgress(ctx context.Context, d *download) map[string]progress {
	ctx, cancel := clock.WithTimeout(ctx, f.clock, nearRoundTrip)
	defer cancel()
	near := map[string]progress{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, neighbour := range slices.DeleteFunc(f.mesh.Neighbours(), func(n mesh.Neighbour) bool { return n.Client }) {
		asking.Go(func() {
			if status, err := f.statusOf(ctx, neighbour.ID); err == nil && (status.App == d.app || d.app == noApp) {
				mu.Lock()
				defer mu.Unlock()
				near[neighbour.ID] = progressOf(d, status)
			}
		})
	}
	asking.Wait()
	return near
}

func (f *fetcher) statusOf(ctx context.Context, id string) (protocol.Status, error) {
	reply, err := f.mesh.Request(ctx, id, protocol.MethodStatus, nil)
	if err != nil {
		return protocol.Status{}, err
	}
	return wire.Unmarshal[protocol.Status](reply)
}

// awaitLeader returns when the leader has finished, gone or stopped moving.
func (f *fetcher) awaitLeader(ctx context.Context, d *download, leader string, job transfer.Job) (finished bool) {
	var fetched int64
	for moved := f.clock.Now(); f.clock.Now().Sub(moved) < leaderPatience; waitFor(ctx, f.clock, leaderPoll, d.wake) {
		limited, cancel := clock.WithTimeout(ctx, f.clock, leaderPatience)
		status, err := f.statusOf(limited, leader)
		cancel()
		theirs := progressOf(d, status)
		if err != nil || theirs.size == 0 {
			return err == nil && status.Error == ""
		}
		if theirs.fetched != fetched {
			fetched, moved = theirs.fetched, f.clock.Now()
		}
		// The leader's progress stands for this node's, which keeps `publish` and this node's own
		// followers waiting. One byte less keeps the leader from ever taking this node for its own.
		job.Progress(max(fetched-1, 0), theirs.size)
	}
	return false
}

// fetchBehindLeaders is transfer.Fetch with pauses for leaders. It calls resumed after each.
func (f *fetcher) fetchBehindLeaders(ctx context.Context, d *download, job transfer.Job, resumed func()) error {
	for {
		leader, err := f.fetchUnlessLed(ctx, d, job)
		if leader == "" {
			return err
		}
		finished := f.awaitLeader(ctx, d, leader, job)
		f.showProgress(d, 0, 0)
		resumed()
		if finished {
			f.offeredBy(leader)
			return transfer.Fetch(ctx, job)
		}
	}
}
