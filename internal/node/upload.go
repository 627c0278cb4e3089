package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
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
	return f.begin(r.App, r.Target, false, func(ctx context.Context, d *download) error {
		d.upload = true
		err := f.fetchUpload(ctx, d, r, uploader)
		if err != nil && ctx.Err() == nil && !f.forgetUnannounced(d, r) {
			return f.fetchPatiently(ctx, d, r.Target)
		}
		return err
	})
}

func (f *fetcher) fetchUpload(ctx context.Context, d *download, r *release.Release, uploader string) error {
	defer f.status.setCondition(conditionFetch, "")
	if !slices.ContainsFunc(f.mesh.Neighbours(), func(n mesh.Neighbour) bool { return n.ID == uploader }) {
		d.far = []string{uploader} // its own neighbours take no upload
	}
	err := f.fetch(ctx, d, r.Target)
	if _, hopeless := errors.AsType[unusable](err); err != nil && !hopeless && ctx.Err() == nil {
		return fmt.Errorf("%s cannot store the release: %w", f.config.Name, err)
	}
	return err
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
