package node

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	// For this long only the announcer is asked: it is known to answer, while another neighbour may be silent for seconds.
	announcerPatience = 100 * time.Millisecond
	// A file from a far node crosses every node on the way, so the neighbours first get this long to
	// fetch it themselves, a little more for each node of the fleet, and a second more for each nearRate bytes.
	nearPatience  = 3 * time.Second
	nearPerMember = 150 * time.Millisecond
	nearRate      = 4 << 20
	farPeersAsked = 3
)

// job is a transfer that asks the nearest nodes first.
type job struct {
	transfer.Job
	askFarAt time.Time
}

func (f *fetcher) job(d *download, store transfer.Store) *job {
	askAllAt := f.clock.Now().Add(announcerPatience)
	j := &job{askFarAt: f.clock.Now().Add(nearPatience + nearPerMember*time.Duration(f.mesh.Reach()))}
	j.Job = transfer.Job{
		Store: store, Clock: f.clock, Logger: f.log, Wake: d.wake,
		Peers: func() []string {
			now := f.clock.Now()
			ids := slices.Concat(d.far, f.sources(d.app, now.After(j.askFarAt)))
			if now.After(j.askFarAt) && d.lastResort != "" && !slices.Contains(ids, d.lastResort) {
				ids = append(ids, d.lastResort)
			}
			if now.Before(askAllAt) {
				return ids[:min(len(ids), 1)]
			}
			return ids
		},
		Ask: func(ctx context.Context, peer string, request []byte) ([]byte, error) {
			return f.mesh.RequestBulk(ctx, peer, protocol.MethodBlobs, request)
		},
	}
	return j
}

// transfer gets what a job wants, and then tells the neighbours that this node has all of whole.
func (f *fetcher) transfer(ctx context.Context, d *download, j *job, whole blob.Hash) error {
	for _, want := range j.Wanted {
		j.askFarAt = j.askFarAt.Add(time.Duration(want.Size) * time.Second / nearRate)
	}
	defer f.showProgress(d, 0, 0)
	if err := f.fetchBehindLeaders(ctx, d, j.Job, func() { j.askFarAt = f.clock.Now().Add(nearPatience) }); err != nil {
		return err
	}
	for _, neighbour := range f.mesh.Neighbours() {
		f.mesh.Send(neighbour.ID, protocol.KindHave, mesh.Urgent, whole[:])
	}
	return nil
}

func (f *fetcher) showProgress(d *download, done, total int64) {
	f.status.update(func(s *protocol.Status) {
		fetched, size := d.progress(s)
		*fetched, *size = done, total
	})
}

// sources lists whom to ask: those who announced something, the nearest, and if need be a few others.
func (f *fetcher) sources(app string, farToo bool) []string {
	f.mu.Lock()
	ids := slices.Clone(f.holders)
	f.mu.Unlock()
	var neighbours []string
	for _, neighbour := range f.mesh.Neighbours() {
		neighbours = append(neighbours, neighbour.ID)
	}
	// One that announced an earlier release may be far away by now.
	ids = slices.DeleteFunc(ids, func(id string) bool { return !slices.Contains(neighbours, id) })
	for _, id := range slices.Concat(f.mesh.Partners(app), neighbours) {
		if !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	if farToo {
		far := slices.DeleteFunc(f.mesh.Members(), func(member mesh.Member) bool { return !member.Online || slices.Contains(ids, member.ID) })
		rand.Shuffle(len(far), func(i, j int) { far[i], far[j] = far[j], far[i] })
		for _, member := range far[:min(len(far), farPeersAsked)] {
			ids = append(ids, member.ID)
		}
	}
	return ids
}
