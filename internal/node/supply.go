package node

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	retryFetch = 2 * time.Second
	// An announcer that lacks the files is fetching them, and is known to answer. Another neighbour may be silent for seconds.
	announcerPatience = 100 * time.Millisecond
	// What comes from afar crosses every node on the way, so the nearest first get this long to
	// fetch it themselves, a little more for each node of the fleet, and a second more for each nearRate bytes.
	nearPatience  = 3 * time.Second
	nearPerMember = 150 * time.Millisecond
	nearRate      = 4 << 20
	holdersKept   = 8
	farPeersAsked = 3
)

// supply gets the files of releases into the store, from whoever has them.
type supply struct {
	node *Node
	// uncommitted says that blobs wait in memory for the store's next transaction.
	uncommitted atomic.Bool

	mu             sync.Mutex
	downloads      map[blob.Hash]*download
	holders        []string // who last announced a release or its files, the latest first
	seeded         []string
	importing      int
	chancesToPrune int
	grown          bool // by more than rides with the news, since the last pruning
	pruned         []blob.Hash
	closed         bool
	working        sync.WaitGroup
}

// download is the fetching of one release's files.
type download struct {
	app     string
	wake    signal
	cancel  context.CancelFunc
	done    chan struct{}
	fetched bool  // it had to ask for files
	err     error // why the release is unusable; a full disk is waited out
}

func newSupply(n *Node) *supply { return &supply{node: n, downloads: map[blob.Hash]*download{}} }

func (s *supply) close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.working.Wait()
}

// offeredBy notes that a peer may have files that are wanted. An empty id only says to look again.
func (s *supply) offeredBy(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if id != "" && id != s.node.ID() {
		s.holders = slices.Insert(slices.DeleteFunc(s.holders, func(other string) bool { return other == id }), 0, id)
		s.holders = s.holders[:min(len(s.holders), holdersKept)]
	}
	for _, d := range s.downloads {
		d.wake.raise()
	}
}

// takeInline stores the files that rode with the news of a release of app, if this node may need them.
func (s *supply) takeInline(app string, blobs [][]byte) {
	n := s.node
	if status, _ := n.board.read(); status.App != "" && status.App != app || n.store.Has(blob.Sum(blobs[0])) {
		return
	}
	// The index goes last: whoever finds it finds the rest.
	for _, data := range slices.Backward(blobs) {
		n.store.PutBlob(data)
	}
	s.uncommitted.Store(true)
	s.offeredBy("")
}

// seed fetches a release that a command has offered, so that the command may leave.
func (s *supply) seed(r *release.Release) *download {
	s.mu.Lock()
	if !slices.Contains(s.seeded, r.App) {
		s.seeded = append(slices.Clone(s.seeded), r.App)
	}
	s.mu.Unlock()
	return s.need(r.App, r.Target)
}

func (s *supply) seededApps() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.seeded
}

// dropObsolete ends an app's downloads that neither the fleet's release nor the current one needs.
func (s *supply) dropObsolete(app string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for content, d := range s.downloads {
		if d.app == app && s.obsolete(app, content) {
			d.cancel()
		}
	}
}

func (s *supply) obsolete(app string, content blob.Hash) bool {
	if r := s.node.runner.Load(); r != nil && r.view.Load().Current.Content == content {
		return false
	}
	known := s.node.catalog.Release(app)
	return known != nil && content != known.Content && (known.Canary == nil || content != known.Canary.Base.Content)
}

// need returns the download of target, which it starts unless it is under way.
func (s *supply) need(app string, target release.Target) *download {
	s.mu.Lock()
	defer s.mu.Unlock()
	if d := s.downloads[target.Content]; d != nil {
		return d
	}
	ctx, cancel := context.WithCancel(s.node.ctx)
	d := &download{app: app, wake: newSignal(), cancel: cancel, done: make(chan struct{})}
	if s.closed || s.obsolete(app, target.Content) {
		cancel()
		d.err = context.Canceled
		close(d.done)
		return d
	}
	s.downloads[target.Content] = d
	s.working.Go(func() {
		defer cancel()
		d.err = s.fetchPatiently(ctx, d, target)
		s.mu.Lock()
		delete(s.downloads, target.Content)
		s.grown = s.grown || d.fetched
		s.mu.Unlock()
		close(d.done)
	})
	return d
}

type unusable struct{ error }

func (u unusable) Unwrap() error { return u.error }

func (s *supply) fetchPatiently(ctx context.Context, d *download, target release.Target) error {
	n := s.node
	defer n.board.trouble(troubleFetch, nil)
	for {
		err := s.fetch(ctx, d, target)
		if _, hopeless := errors.AsType[unusable](err); err == nil || hopeless || ctx.Err() != nil {
			return err
		}
		n.board.trouble(troubleFetch, fmt.Errorf("cannot store the release: %w", err))
		s.prune()
		if err := clock.Sleep(ctx, n.clock, retryFetch); err != nil {
			return err
		}
	}
}

func (s *supply) fetch(ctx context.Context, d *download, target release.Target) error {
	n := s.node
	var running blob.Hash
	if r := n.runner.Load(); r != nil {
		running = r.view.Load().Current.Content
	}
	askAllAt := n.clock.Now().Add(announcerPatience)
	askFarAt := n.clock.Now().Add(nearPatience + nearPerMember*time.Duration(n.mesh.Reach()))
	job := transfer.Job{
		Store: n.store, Clock: n.clock, Logger: n.log, Wake: d.wake,
		Peers: func() []string {
			now := n.clock.Now()
			ids := s.sources(d.app, now.After(askFarAt))
			if now.Before(askAllAt) {
				return ids[:min(len(ids), 1)]
			}
			return ids
		},
		Ask: func(ctx context.Context, peer string, request []byte) ([]byte, error) {
			return n.mesh.RequestBulk(ctx, peer, protocol.MethodBlobs, request)
		},
		Stalled: func(blob.Hash) { s.stalled("the index", target) },
		Wanted:  []transfer.Want{{Hash: target.Content, Size: target.IndexSize, Like: []blob.Hash{running}}},
	}
	hadIndex := n.store.Has(target.Content)
	if !hadIndex {
		if err := transfer.Fetch(ctx, job); err != nil {
			return err
		}
	}
	index, err := n.store.ReadBlob(target.Content)
	if err != nil {
		return err
	}
	content, err := release.ParseContent(index)
	if err != nil {
		return unusable{err}
	}
	if job.Wanted = s.lacking(content, running); len(job.Wanted) == 0 && hadIndex {
		return nil
	}
	d.fetched = true
	for _, want := range job.Wanted {
		askFarAt = askFarAt.Add(time.Duration(want.Size) * time.Second / nearRate)
	}
	job.Stalled = func(hash blob.Hash) {
		s.stalled(content.Files[slices.IndexFunc(content.Files, func(f release.File) bool { return f.Hash == hash })].Path, target)
	}
	job.Progress = func(done, total int64) {
		n.board.trouble(troubleFetch, nil)
		n.board.update(func(s *protocol.Status) { s.Fetched, s.Size = done, total })
	}
	defer n.board.update(func(s *protocol.Status) { s.Fetched, s.Size = 0, 0 })
	if err := transfer.Fetch(ctx, job); err != nil {
		return err
	}
	s.uncommitted.Store(true)
	n.unsaved.raise()
	for _, neighbour := range n.mesh.Neighbours() {
		n.mesh.Send(neighbour.ID, protocol.KindHave, mesh.Urgent, target.Content[:])
	}
	return nil
}

func (s *supply) stalled(file string, target release.Target) {
	s.node.board.update(func(s *protocol.Status) { s.Fetched, s.Size = 0, 0 })
	s.node.board.trouble(troubleFetch, fmt.Errorf("no node in reach has a whole and sound copy of %s of version %v yet", file, target.Version))
}

// lacking lists the files to fetch, each with the files of the running release that may share its chunks.
func (s *supply) lacking(content *release.Content, running blob.Hash) (wanted []transfer.Want) {
	var previous *release.Content
	var dropped []blob.Hash // perhaps renamed
	for _, file := range content.Files {
		if s.node.store.Has(file.Hash) {
			continue
		}
		if previous == nil {
			if previous, _ = build.ReadContent(s.node.store, running); previous == nil {
				previous = new(release.Content)
			}
			for _, old := range previous.Files {
				if _, kept := content.File(old.Path); !kept && len(dropped) < 4 {
					dropped = append(dropped, old.Hash)
				}
			}
		}
		want := transfer.Want{Hash: file.Hash, Size: file.Size, Like: dropped}
		if old, ok := previous.File(file.Path); ok {
			want.Like = []blob.Hash{old.Hash}
		}
		wanted = append(wanted, want)
	}
	return wanted
}

// sources lists whom to ask: those who announced something, the nearest, and if need be a few others.
func (s *supply) sources(app string, farToo bool) []string {
	s.mu.Lock()
	ids := slices.Clone(s.holders)
	s.mu.Unlock()
	m := s.node.mesh
	neighbours := m.Neighbours()
	// One that announced an earlier release may be far away by now.
	ids = slices.DeleteFunc(ids, func(id string) bool {
		return !slices.ContainsFunc(neighbours, func(n mesh.Neighbour) bool { return n.ID == id })
	})
	ids = append(ids, m.Partners(app)...)
	for _, neighbour := range neighbours {
		ids = append(ids, neighbour.ID)
	}
	if farToo {
		far := slices.DeleteFunc(m.Members(), func(member mesh.Member) bool { return !member.Online || slices.Contains(ids, member.ID) })
		rand.Shuffle(len(far), func(i, j int) { far[i], far[j] = far[j], far[i] })
		for _, member := range far[:min(len(far), farPeersAsked)] {
			ids = append(ids, member.ID)
		}
	}
	seen := map[string]bool{}
	return slices.DeleteFunc(ids, func(id string) bool { defer func() { seen[id] = true }(); return seen[id] })
}
