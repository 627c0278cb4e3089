package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/storage/binaries"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/store"
)

const indexLimit = 30 * time.Second

// offeredFiles serves the files of the release that this client last published, or of its last upgrade, and no others.
type offeredFiles struct {
	server   transfer.Server
	latest   atomic.Pointer[offeredBundle]
	binaries atomic.Pointer[offeredBinaries]
}

type offeredBundle struct {
	*release.Bundle
	// changed gives why a file can no longer be served.
	changed chan error
}

func (o *offeredFiles) set(bundle *release.Bundle) (changed <-chan error) {
	offered := &offeredBundle{bundle, make(chan error, 1)}
	o.latest.Store(offered)
	return offered.changed
}

func (o *offeredBundle) report(err error) error {
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		select {
		case o.changed <- err:
		default:
		}
	}
	return err
}

func (o *offeredFiles) serve(_ context.Context, call mesh.Call) ([]byte, error) {
	return o.server.Serve(o, call.Payload)
}

// OpenBlob implements transfer.Source.
func (o *offeredFiles) OpenBlob(hash blob.Hash) (io.ReadSeekCloser, int64, error) {
	if path := o.binaries.Load().path(hash); path != "" {
		return binaries.Open(path)
	}
	if offered := o.latest.Load(); offered != nil {
		content, size, err := offered.Open(hash)
		return content, size, offered.report(err)
	}
	return nil, 0, fs.ErrNotExist
}

// VerifyBlob is called by the server when a node has got something other than the file.
func (o *offeredFiles) VerifyBlob(hash blob.Hash) error {
	if offered := o.binaries.Load(); offered.path(hash) != "" {
		return offered.verify(hash)
	}
	if offered := o.latest.Load(); offered != nil {
		return offered.report(offered.Verify(hash))
	}
	return fs.ErrNotExist
}

// content fetches the index of a release, or returns nil if no node in reach has it.
func (r *Releases) content(ctx context.Context, app string, target release.Target) *release.Content {
	if offered := r.offered.latest.Load(); offered != nil && offered.Hash == target.Content {
		return offered.Content
	}
	ctx, cancel := clock.WithTimeout(ctx, r.nodes.clock, indexLimit)
	defer cancel()
	holder := r.holder(ctx, app, []blob.Hash{target.Content})
	if holder == "" {
		return nil
	}
	scratch := store.NewMemory()
	defer scratch.Close()
	job := transfer.Job{
		Store: scratch, Clock: r.nodes.clock, Ask: r.ask, Peers: func() []string { return []string{holder} },
		Wanted: []transfer.Want{{Hash: target.Content, Size: target.IndexSize}},
	}
	if transfer.Fetch(ctx, job) != nil {
		return nil
	}
	content, _ := build.ReadContent(scratch, target.Content)
	return content
}

// available reports whether some node in reach has the whole of a release.
func (r *Releases) available(ctx context.Context, app string, target release.Target) bool {
	content := r.content(ctx, app, target)
	if content == nil {
		return false
	}
	hashes := []blob.Hash{target.Content}
	for _, file := range content.Files {
		hashes = append(hashes, file.Hash)
	}
	return r.holder(ctx, app, hashes) != ""
}

// holder returns a node that has all the blobs, or "".
func (r *Releases) holder(ctx context.Context, app string, hashes []blob.Hash) string {
	for _, id := range r.holders(app) {
		limited, cancel := clock.WithTimeout(ctx, r.nodes.clock, answerLimit)
		holds := transfer.Holds(limited, r.ask, id, hashes)
		cancel()
		if holds {
			return id
		}
	}
	return ""
}

// holders lists the nodes in reach, first those that run app, and among those the neighbours.
func (r *Releases) holders(app string) []string {
	neighbours := r.nodes.mesh.Neighbours()
	rank := func(m mesh.Member) (rank int) {
		if m.App != app {
			rank += 2
		}
		if !slices.ContainsFunc(neighbours, func(n mesh.Neighbour) bool { return n.ID == m.ID }) {
			rank++
		}
		return rank
	}
	members := Online(r.nodes.Members())
	slices.SortFunc(members, func(a, b mesh.Member) int { return cmp.Compare(rank(a), rank(b)) })
	var ids []string
	for _, member := range members {
		ids = append(ids, member.ID)
	}
	return ids
}

func (r *Releases) ask(ctx context.Context, peer string, request []byte) ([]byte, error) {
	return r.nodes.mesh.RequestBulk(ctx, peer, protocol.MethodBlobs, request)
}
