package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

const (
	firstPause   = 100 * time.Millisecond
	stalledPause = 32 * firstPause
	lastPause    = 5 * time.Second
	// parallelTasks is how many batches of small blobs, or large blobs, are fetched at once.
	parallelTasks = 4
	// maxMisses ends a turn with a peer that seems to have nothing yet.
	maxMisses = 4
	// alwaysWhole is the size up to which chunks are never worth their second round trip.
	alwaysWhole = 16 << 10
)

// Want is a blob to fetch.
type Want struct {
	Hash blob.Hash
	Size int64
	// Like names local blobs that may share chunks with it, the likeliest first.
	Like []blob.Hash
}

// Store is where a Fetch puts blobs, and finds their like. A store.Store is one.
type Store interface {
	Source
	Has(h blob.Hash) bool
	Import(h blob.Hash, content io.Reader) error
	Partial(h blob.Hash) (store.Partial, error)
}

// Job is what Fetch is to do, and with what. Clock, Wake, Progress, Stalled and Logger may be nil.
type Job struct {
	Store  Store
	Clock  clock.Clock
	Wanted []Want
	// Peers returns whom to ask now, the best first. It and Ask are called from several goroutines.
	Peers func() []string
	Ask   Ask
	// Wake tells that a peer has come, or has more.
	Wake <-chan struct{}
	// Progress gets the bytes done of those that the store lacked. Calls do not overlap, and done never falls.
	Progress func(done, total int64)
	// Stalled is told of a blob that no peer has given, each time that they have all been asked for a while.
	Stalled func(blob.Hash)
	Logger  *slog.Logger
}

// Fetch puts the wanted blobs in the store, verified; small ones are durable after its
// next Commit. It carries on past peers that are absent, silent or wrong, and returns only
// when it is done, when ctx ends, or when the store fails. A later Fetch resumes.
func Fetch(ctx context.Context, job Job) error {
	job.Clock = clock.OrSystem(job.Clock)
	job.Logger = cmp.Or(job.Logger, slog.New(slog.DiscardHandler))
	f := &fetch{Job: job, reporting: make(chan struct{}, 1)}
	f.peers = &peers{job: job, inFlight: make(chan struct{}, maxInFlight), known: map[string]*peer{}}
	if err := f.plan(); err != nil {
		return err
	}
	for pause := firstPause; ; pause = min(2*pause, lastPause) {
		left, done := len(f.left), f.done
		if err := f.round(ctx); err != nil || len(f.left) == 0 {
			return err
		}
		if len(f.left) < left || f.done > done {
			pause = firstPause
		} else if pause >= stalledPause && f.Stalled != nil {
			f.Stalled(f.left[0].Hash)
		}
		if err := f.wait(ctx, pause); err != nil {
			return err
		}
	}
}

type fetch struct {
	Job
	peers *peers
	left  []*item

	reporting   chan struct{} // a lock that may be held while Progress blocks
	done, total int64
}

// item is a blob that the store lacked.
type item struct {
	Want
	reported int64 // under fetch.reporting
}

// batched reports whether the item may share a request with others.
func (it *item) batched() bool {
	return it.Size <= alwaysWhole || it.Size <= store.SmallBlob && len(it.Like) == 0
}

// storeError is a failure that no other peer can repair.
type storeError struct{ error }

func (f *fetch) plan() error {
	seen := map[blob.Hash]bool{}
	for _, want := range f.Wanted {
		if want.Size < 0 {
			return fmt.Errorf("file %s is said to be %d bytes long", want.Hash.Short(), want.Size)
		}
		if !seen[want.Hash] && !f.Store.Has(want.Hash) {
			seen[want.Hash] = true
			f.left = append(f.left, &item{Want: want})
			f.total += want.Size
		}
	}
	return nil
}

// report notes that so many bytes of an item are in place.
func (f *fetch) report(it *item, bytes int64) {
	f.reporting <- struct{}{}
	defer func() { <-f.reporting }()
	if bytes > it.reported {
		f.done += bytes - it.reported
		it.reported = bytes
		if f.Progress != nil {
			f.Progress(f.done, f.total)
		}
	}
}

// dropFinished also notices blobs that came by another way.
func (f *fetch) dropFinished() {
	f.left = slices.DeleteFunc(f.left, func(it *item) bool {
		finished := f.Store.Has(it.Hash)
		if finished {
			f.report(it, it.Size)
		}
		return finished
	})
}

func (f *fetch) wait(ctx context.Context, pause time.Duration) error {
	passed, stop := clock.After(f.Clock, pause)
	defer stop()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-passed:
	case _, open := <-f.Wake:
		if !open {
			f.Wake = nil
		}
	}
	f.dropFinished()
	return nil
}

// round gives each peer a turn, until nothing is left.
func (f *fetch) round(ctx context.Context) error {
	asked := map[*peer]bool{}
	for len(f.left) > 0 {
		lead := f.peers.next(asked)
		if lead == nil {
			break
		}
		asked[lead] = true
		err := f.turn(ctx, lead)
		f.dropFinished()
		var fatal storeError
		switch {
		case len(f.left) == 0:
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.As(err, &fatal):
			return fmt.Errorf("cannot save a download: %w", fatal.error)
		case err != nil:
			f.peers.noteFault(lead, err)
		}
	}
	return nil
}

// tasks groups what is left: each task is some small blobs, or one that goes by chunks.
func (f *fetch) tasks() [][]*item {
	var batches, large [][]*item
	var room int64
	for _, it := range f.left {
		if !it.batched() {
			large = append(large, []*item{it})
			continue
		}
		if len(batches) == 0 || it.Size > room || len(batches[len(batches)-1]) == maxHashes/4 {
			batches, room = append(batches, nil), maxRequestSize
		}
		batches[len(batches)-1] = append(batches[len(batches)-1], it)
		room -= it.Size
	}
	return append(batches, large...)
}

// turn takes from lead what it has, and stops at its first fault.
func (f *fetch) turn(ctx context.Context, lead *peer) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	tasks := f.tasks()
	var taken, misses atomic.Int64
	var hit atomic.Bool
	var workers sync.WaitGroup
	for range min(len(tasks), parallelTasks) {
		workers.Go(func() {
			for ctx.Err() == nil && (hit.Load() || misses.Load() < maxMisses) {
				n := int(taken.Add(1)) - 1
				if n >= len(tasks) {
					return
				}
				err := f.run(ctx, lead, tasks[(lead.startAt+n)%len(tasks)])
				switch {
				case err == nil:
					hit.Store(true)
				case errors.Is(err, errLacking), errors.Is(err, store.ErrBusy):
					misses.Add(1)
				default:
					fail(err)
				}
			}
		})
	}
	workers.Wait()
	// The next turn starts where this one ended, so every task is tried in the end.
	lead.startAt = (lead.startAt + min(int(taken.Load()), len(tasks))) % len(tasks)
	if ctx.Err() == nil && hit.Load() {
		f.peers.clearFaults(lead)
	}
	return context.Cause(ctx)
}

func (f *fetch) run(ctx context.Context, lead *peer, task []*item) error {
	if task[0].batched() {
		return f.fetchSmall(ctx, lead, task)
	}
	return f.fetchChunks(ctx, lead, task[0])
}
