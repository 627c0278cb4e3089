package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	retryFetch  = 2 * time.Second
	holdersKept = 8
)

// fetcher gets the files of releases into the store, from whoever has them.
type fetcher struct {
	*env
	records *records

	mu             sync.Mutex
	downloads      map[blob.Hash]*download
	holders        []string // who last announced a release or its files, the latest first
	importing      int
	chancesToPrune int
	grown          bool // by more than comes with an announcement, since the last pruning
	pruned         []blob.Hash
	closed         bool
	working        sync.WaitGroup
}

// noApp is the app of a download of luat-go binaries.
const noApp = ""

// download is the fetching of one release's files, or of binaries.
type download struct {
	app        string
	wake       signal
	cancel     context.CancelFunc
	done       chan struct{}
	upload     bool     // what it gets stays for another try, if the release is not announced
	far        []string // to ask first, though they are no neighbours
	lastResort string   // to ask once the neighbours have had their time
	stalled    func()   // if set, takes the place of saying that nobody has a file
	fetched    bool     // it had to ask for files
	err        error    // why the release is unusable; a full disk is waited out
}

func (d *download) wait(ctx context.Context) error {
	select {
	case <-d.done:
		return d.err
	case <-ctx.Done():
		return context.Canceled
	}
}

// progress returns the counts of a node's status that are about this kind of download.
func (d *download) progress(s *protocol.Status) (fetched, size *int64) {
	if d.app == noApp {
		return &s.Upgrade.Fetched, &s.Upgrade.Size
	}
	return &s.Fetched, &s.Size
}

// has reports whether the store has every file of a release.
func (f *fetcher) has(target release.Target) bool {
	content, err := build.ReadContent(f.store, target.Content)
	return err == nil && len(f.lacking(content, target.Content)) == 0
}

func (f *fetcher) close() {
	f.mu.Lock()
	f.closed = true
	f.mu.Unlock()
	f.working.Wait()
}

// offeredBy notes that a peer may have files that are wanted. An empty id only says to look again.
func (f *fetcher) offeredBy(id string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if id != "" && id != f.mesh.ID() {
		f.holders = slices.Insert(slices.DeleteFunc(f.holders, func(other string) bool { return other == id }), 0, id)
		f.holders = f.holders[:min(len(f.holders), holdersKept)]
	}
	for _, d := range f.downloads {
		d.wake.raise()
	}
}

// takeInline stores the files that came with an announcement of a release of app, if this node may need them.
func (f *fetcher) takeInline(app string, blobs [][]byte) {
	if status, _ := f.status.read(); status.App != "" && status.App != app || f.store.Has(blob.Sum(blobs[0])) {
		return
	}
	// The index goes last: whoever finds it finds the rest.
	for _, data := range slices.Backward(blobs) {
		f.store.PutBlob(data)
	}
	f.offeredBy("")
}

// dropObsolete ends an app's downloads that neither the fleet's release nor the current one needs.
func (f *fetcher) dropObsolete(app string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for content, d := range f.downloads {
		if d.app == app && f.obsolete(app, content) {
			d.cancel()
		}
	}
}

func (f *fetcher) obsolete(app string, content blob.Hash) bool {
	known, current := f.catalog.Release(app), f.view().Current.Content
	if known == nil || content == current || content == known.Content {
		return false
	}
	// The base is of use only until the node's wave.
	return known.Waves == nil || content != known.Waves.Base.Content || current == known.Content
}

// need returns the download of target, which it starts unless it is under way.
func (f *fetcher) need(app string, target release.Target) *download {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.begin(app, target, f.obsolete(app, target.Content), func(ctx context.Context, d *download) error {
		return f.fetchPatiently(ctx, d, target)
	})
}

// begin returns the download of target. If there is none it starts work, or if that is needless returns one that is cancelled. It needs f.mu.
func (f *fetcher) begin(app string, target release.Target, needless bool, work func(context.Context, *download) error) *download {
	if d := f.downloads[target.Content]; d != nil {
		return d
	}
	ctx, cancel := context.WithCancel(f.ctx)
	d := &download{app: app, wake: newSignal(), cancel: cancel, done: make(chan struct{})}
	if f.closed || needless {
		cancel()
		d.err = context.Canceled
		close(d.done)
		return d
	}
	f.downloads[target.Content] = d
	f.working.Go(func() {
		defer close(d.done)
		defer cancel()
		d.err = work(ctx, d)
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.downloads[target.Content] == d {
			delete(f.downloads, target.Content)
		}
		f.grown = f.grown || d.fetched && !d.upload
		if d.err != nil && ctx.Err() == nil {
			f.pruned = nil // the disk may be full of uploads that were given up
		}
	})
	return d
}

type unusable struct{ error }

func (u unusable) Unwrap() error { return u.error }

func (f *fetcher) fetchPatiently(ctx context.Context, d *download, target release.Target) error {
	defer f.status.setCondition(conditionFetch, "")
	for {
		err := f.fetch(ctx, d, target)
		if _, hopeless := errors.AsType[unusable](err); err == nil || hopeless || ctx.Err() != nil {
			return err
		}
		f.status.setCondition(conditionFetch, fmt.Sprintf("cannot store the release: %v", err))
		f.prune()
		if err := clock.Sleep(ctx, f.clock, retryFetch); err != nil {
			return err
		}
	}
}

func (f *fetcher) fetch(ctx context.Context, d *download, target release.Target) error {
	running, j := f.view().Current.Content, f.job(d, f.store)
	hadIndex := f.store.Has(target.Content)
	if !hadIndex {
		j.Wanted = []transfer.Want{{Hash: target.Content, Size: target.IndexSize, Like: []blob.Hash{running}}}
		j.Stalled = func(blob.Hash) { f.stalled(d, "the index", target) }
		if err := transfer.Fetch(ctx, j.Job); err != nil {
			return err
		}
	}
	index, err := f.store.ReadBlob(target.Content)
	if err != nil {
		return err
	}
	content, err := release.ParseContent(index)
	if err != nil {
		return unusable{err}
	}
	j.Wanted = f.lacking(content, running)
	if len(j.Wanted) == 0 && hadIndex {
		return nil
	}
	d.fetched = true
	j.Stalled = func(hash blob.Hash) {
		f.stalled(d, content.Files[slices.IndexFunc(content.Files, func(file release.File) bool { return file.Hash == hash })].Path, target)
	}
	j.Progress = func(done, total int64) {
		f.status.setCondition(conditionFetch, "")
		f.showProgress(d, done, total)
	}
	if err := f.transfer(ctx, d, j, target.Content); err != nil {
		return err
	}
	f.records.unsaved.raise()
	return nil
}

func (f *fetcher) stalled(d *download, file string, target release.Target) {
	if d.stalled != nil {
		d.stalled()
		return
	}
	f.showProgress(d, 0, 0)
	f.status.setCondition(conditionFetch, fmt.Sprintf("no node in reach has a whole and sound copy of %s of version %v yet", file, target.Version))
}

// lacking lists the files to fetch, each with the files of the running release that may share its chunks.
func (f *fetcher) lacking(content *release.Content, running blob.Hash) (wanted []transfer.Want) {
	var previous *release.Content
	var dropped []blob.Hash // perhaps renamed
	for _, file := range content.Files {
		if f.store.Has(file.Hash) {
			continue
		}
		if previous == nil {
			previous, _ = build.ReadContent(f.store, running)
			previous = cmp.Or(previous, new(release.Content))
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
