package client

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/record/spread"
	"github.com/luat-go/luat-go/internal/release/catalog"
)

// slowestRate is the bytes a second that a large change is given on its way.
const slowestRate = 8 << 10

// Records reads and signs the fleet's settings, secrets, tags and pins.
type Records struct {
	config   Config
	nodes    *Nodes
	releases *Releases
	exchange *spread.Exchange
}

func newRecords(config Config, nodes *Nodes, releases *Releases) *Records {
	if config.Stamp == nil {
		config.Stamp = stampInMemory()
	}
	set := record.NewSet(config.Membership.Fleet, config.Revocations)
	return &Records{config: config, nodes: nodes, releases: releases, exchange: &spread.Exchange{
		Set: set,
		Request: func(ctx context.Context, to string, payload []byte) ([]byte, error) {
			limit := answerLimit
			if nodes.mesh.Slow(to) {
				limit = slowAnswerLimit
			}
			limit += time.Duration(len(payload)/slowestRate) * time.Second
			ctx, cancel := clock.WithTimeout(ctx, nodes.clock, limit)
			defer cancel()
			return nodes.mesh.Request(ctx, to, protocol.MethodRecords, payload)
		},
		Merged: func(_ string, learnt record.Learnt, _ error) {
			if learnt.Revoked {
				_ = releases.merge(catalog.Announcement{Revocations: set.Revocations().Raw}) // the set has verified it
			}
		},
	}}
}

// keepers returns the nodes in reach that keep records, the neighbours first.
func (r *Records) keepers() []mesh.Member {
	members := slices.DeleteFunc(Online(r.nodes.Members()), mesh.Member.Old)
	for _, neighbour := range r.nodes.mesh.Neighbours() {
		if at := slices.IndexFunc(members, func(m mesh.Member) bool { return m.ID == neighbour.ID }); at > 0 {
			first := members[at]
			members = slices.Insert(slices.Delete(members, at, at+1), 0, first)
		}
	}
	return members
}

// Sync returns the records of all nodes in reach. The set is the client's own, and later calls add to it.
func (r *Records) Sync(ctx context.Context) (*record.Set, error) {
	_ = r.exchange.Merge("", record.Batch{Revocations: r.releases.catalog.Revocations().Raw}) // the catalog has verified it
	return r.exchange.Set, r.fromAll(ctx, r.exchange.Sync)
}

// fromAll calls read for each keeper, and fails only if none answers. One goes first, so that the others have little to add.
func (r *Records) fromAll(ctx context.Context, read func(ctx context.Context, id string) error) error {
	err := r.nodes.persist(ctx, func() error {
		keepers := r.keepers()
		if len(keepers) == 0 {
			return nil
		}
		ask := func(member mesh.Member) error { return read(ctx, member.ID) }
		first := ask(keepers[0])
		return unlessAny(append(eachAtOnce(keepers[1:], ask), first))
	})
	if err != nil {
		return fault.Unreachablef("no node told of its settings, tags and pins: %w", err)
	}
	return nil
}

func eachAtOnce(members []mesh.Member, ask func(mesh.Member) error) []error {
	failures := make([]error, len(members))
	var asking sync.WaitGroup
	for i, member := range members {
		asking.Go(func() { failures[i] = ask(member) })
	}
	asking.Wait()
	return failures
}

// unlessAny returns the first of the failures, unless any is nil.
func unlessAny(failures []error) error {
	if slices.Contains(failures, nil) {
		return nil
	}
	return cmp.Or(failures...)
}
