package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dustin/go-humanize"

	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/binaries"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

// spareRoom is what binaries leave free on the disk, for the app's checkpoints.
const spareRoom = 16 << 20

// binaryFetcher gets luat-go binaries into the node's folder, as the fetcher does files into its store.
type binaryFetcher struct {
	*fetcher
	folder binaries.Folder // empty if the node keeps none

	hashing sync.Once
	own     atomic.Pointer[blob.Hash] // of this program, once an order has asked
}

// ownHash is zero for an embedded node.
func (b *binaryFetcher) ownHash() blob.Hash {
	b.hashing.Do(func() {
		var hash blob.Hash
		if b.config.Launch != nil {
			hash, _ = binaries.Sum(binaries.ThisProgram) // without it, the node only fetches more
		}
		b.own.Store(&hash)
	})
	return *b.own.Load()
}

func (b *binaryFetcher) isOwn(hash blob.Hash) bool {
	own := b.own.Load()
	return own != nil && *own == hash && hash != blob.Hash{}
}

func (b *binaryFetcher) prune(keep func(blob.Hash) bool) {
	if b.folder == "" {
		return
	}
	if err := b.folder.Prune(keep); err != nil {
		b.log.Debug("could not remove old luat-go binaries", "error", err)
	}
}

// fetch gets those of wanted that the node lacks, starting from the chunks of running. It does so inside while.
func (b *binaryFetcher) fetch(order upgrade.Order, wanted []upgrade.Binary, running upgrade.Binary, while func(func(context.Context) error) error) error {
	var lacking []transfer.Want
	var size uint64
	for _, binary := range wanted {
		if b.folder == "" || b.folder.Has(binary.Hash) || b.isOwn(binary.Hash) {
			continue
		}
		want := transfer.Want{Hash: binary.Hash, Size: binary.Size}
		if binary.Platform == running.Platform {
			want.Like = []blob.Hash{b.ownHash()}
		}
		lacking, size = append(lacking, want), size+uint64(binary.Size)
	}
	if len(lacking) == 0 {
		return nil
	}
	if read := b.config.Vitals; read != nil {
		if free := read().DiskFree; free != nil && *free < size+spareRoom {
			return fmt.Errorf("its disk has no room for the binary: it needs %s, and %s are free", humanize.IBytes(size+spareRoom), humanize.IBytes(*free))
		}
	}
	err := while(func(ctx context.Context) error {
		b.mu.Lock()
		d := b.begin(noApp, release.Target{Content: lacking[0].Hash}, false, func(ctx context.Context, d *download) error {
			j := b.job(d, ownBinaries{b.folder, b})
			j.Wanted, j.Progress = lacking, func(done, total int64) { b.showProgress(d, done, total) }
			d.lastResort = order.Source
			if order.Selected {
				d.far = []string{order.Source} // the neighbours are not going to fetch it
			}
			return b.transfer(ctx, d, j, lacking[0].Hash)
		})
		b.mu.Unlock()
		defer context.AfterFunc(ctx, d.cancel)()
		<-d.done
		return d.err
	})
	if err != nil && !errors.Is(err, context.Canceled) {
		// What has arrived must not keep the disk full.
		b.prune(func(hash blob.Hash) bool {
			return b.folder.Has(hash) || !slices.ContainsFunc(lacking, func(w transfer.Want) bool { return w.Hash == hash })
		})
		return fmt.Errorf("it cannot store the binary: %w", err)
	}
	return err
}

// ownBinaries is the folder, and for reading also this program.
type ownBinaries struct {
	binaries.Folder
	fetcher *binaryFetcher
}

func (o ownBinaries) OpenBlob(hash blob.Hash) (io.ReadSeekCloser, int64, error) {
	if o.fetcher.isOwn(hash) {
		return binaries.Open(binaries.ThisProgram)
	}
	return o.Folder.OpenBlob(hash)
}

// servedBlobs is all that the node gives others: the files of releases, and binaries.
type servedBlobs struct{ *binaryFetcher }

func (s servedBlobs) isBinary(hash blob.Hash) bool {
	return s.folder != "" && !s.store.Has(hash) && (s.isOwn(hash) || s.folder.Has(hash))
}

func (s servedBlobs) OpenBlob(hash blob.Hash) (io.ReadSeekCloser, int64, error) {
	if s.isBinary(hash) {
		return ownBinaries{s.folder, s.binaryFetcher}.OpenBlob(hash)
	}
	return s.store.OpenBlob(hash)
}

func (s servedBlobs) VerifyBlob(hash blob.Hash) error {
	if s.isBinary(hash) {
		return s.folder.VerifyBlob(hash)
	}
	return s.store.VerifyBlob(hash)
}
