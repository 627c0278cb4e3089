package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/wire"
)

const progressPeriod = 200 * time.Millisecond

// serveUpload announces a release once this node has all its files, so a publisher that dies before then leaves no trace in the fleet.
func (s *server) serveUpload(ctx context.Context, call mesh.Call, announcement catalog.Announcement) ([]byte, error) {
	for _, raw := range announcement.Releases {
		r, err := s.catalog.Check(raw)
		if err == nil && !s.knows(r) && !s.fetcher.hasWith(r, announcement.Blobs) {
			defer s.fetcher.holdPruning()()
			err = s.receive(ctx, call, r)
		}
		switch {
		case s.ctx.Err() != nil:
			return nil, errStopping
		case ctx.Err() != nil:
			return nil, context.Cause(ctx)
		case err != nil:
			s.log.Warn("refused an upload", "error", err)
			return nil, err
		}
	}
	// A node that uploads has yet to hear its own release, so it is told like any other.
	return nil, s.gossip.hear("", announcement)
}

// knows reports whether the node has heard of r, or of a release that outranks it.
func (e *env) knows(r *release.Release) bool {
	known := e.catalog.Release(r.App)
	return known != nil && known.Order().Compare(r.Order()) >= 0
}

// hasWith stores the files that came with the announcement of r, and reports whether none is lacking then.
func (f *fetcher) hasWith(r *release.Release, inline [][]byte) bool {
	for _, data := range slices.Backward(catalog.NamedBy(r.Content, inline)) {
		f.store.PutBlob(data)
	}
	return f.has(r.Target)
}

// receive gets the files that the store lacks, and emits the node's status meanwhile.
func (s *server) receive(ctx context.Context, call mesh.Call, r *release.Release) error {
	s.fetcher.offeredBy(call.From)
	defer s.fetcher.abandon(r)
	for {
		d := s.fetcher.expect(r, call.From)
		for !waitFor(ctx, s.clock, progressPeriod, d.done) {
			if err := call.Emit(wire.Marshal(s.Status())); err != nil {
				return err
			}
		}
		if d.err == nil {
			_ = s.records.save() // what a full disk does not take is served from memory
		}
		// A download is cancelled when another release is announced, or another upload of this one ends.
		if !errors.Is(d.err, context.Canceled) || ctx.Err() != nil || s.ctx.Err() != nil {
			return d.err
		}
	}
}

// expect is need for a release that is not announced yet. Once it is, the runner joins the same download.
func (f *fetcher) expect(r *release.Release, uploader string) *download {
	f.mu.Lock()
	defer f.mu.Unlock()
	if d := f.downloads[r.Content]; d != nil {
		return d
	}
	ctx, cancel := context.WithCancel(f.ctx)
	d := &download{app: r.App, wake: newSignal(), cancel: cancel, done: make(chan struct{})}
	if f.closed {
		cancel()
		d.err = context.Canceled
		close(d.done)
		return d
	}
	f.downloads[r.Content] = d
	f.working.Go(func() {
		defer close(d.done)
		defer cancel()
		d.err = f.fetchUpload(ctx, d, r, uploader)
		if d.err != nil && ctx.Err() == nil && !f.forgetUnannounced(d, r) {
			d.err = f.fetchPatiently(ctx, d, r.Target)
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.downloads[r.Content] == d {
			delete(f.downloads, r.Content)
		}
		if d.err != nil && ctx.Err() == nil {
			f.pruned = nil // the disk is full, perhaps of uploads that were given up
		}
	})
	return d
}

func (f *fetcher) fetchUpload(ctx context.Context, d *download, r *release.Release, uploader string) error {
	defer f.status.setCondition(conditionFetch, "")
	var err error
	if !slices.ContainsFunc(f.mesh.Neighbours(), func(n mesh.Neighbour) bool { return n.ID == uploader }) {
		err = f.fetchFromAfar(ctx, r, uploader)
	}
	if err == nil {
		err = f.fetch(ctx, d, r.Target)
	}
	if _, hopeless := errors.AsType[unusable](err); err != nil && !hopeless && ctx.Err() == nil {
		return fmt.Errorf("%s cannot store the release: %w", f.config.Name, err)
	}
	return err
}

// fetchFromAfar gets the files from a command whose own neighbours take no upload. fetch would not ask it.
func (f *fetcher) fetchFromAfar(ctx context.Context, r *release.Release, uploader string) error {
	job := transfer.Job{
		Store: f.store, Clock: f.clock, Logger: f.log,
		Peers: func() []string { return append([]string{uploader}, f.sources(r.App, false)...) },
		Ask: func(ctx context.Context, peer string, request []byte) ([]byte, error) {
			return f.mesh.RequestBulk(ctx, peer, protocol.MethodBlobs, request)
		},
		Progress: func(done, total int64) { f.status.update(func(s *protocol.Status) { s.Fetched, s.Size = done, total }) },
		Wanted:   []transfer.Want{{Hash: r.Content, Size: r.IndexSize}},
	}
	defer job.Progress(0, 0)
	if err := transfer.Fetch(ctx, job); err != nil {
		return err
	}
	content, err := build.ReadContent(f.store, r.Content)
	if err != nil {
		return unusable{err}
	}
	job.Wanted = f.lacking(content, f.view().Current.Content)
	return transfer.Fetch(ctx, job)
}

// abandon ends the download of a release that was not announced. What has arrived stays until the next pruning, for another try.
func (f *fetcher) abandon(r *release.Release) {
	f.mu.Lock()
	d := f.downloads[r.Content]
	f.mu.Unlock()
	if d != nil && f.forgetUnannounced(d, r) {
		d.cancel()
	}
}

// forgetUnannounced keeps the runner from joining a download, unless it may have already. It reports whether it did.
func (f *fetcher) forgetUnannounced(d *download, r *release.Release) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.catalog.Release(r.App) != nil && !f.obsolete(r.App, r.Content) {
		return false
	}
	if f.downloads[r.Content] == d {
		delete(f.downloads, r.Content)
	}
	return true
}
