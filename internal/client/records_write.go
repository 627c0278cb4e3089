package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/record/spread"
)

// savers is how many nodes are tried, one after the other, until one has a change on disk.
const savers = 4

// Delivery names the nodes that a change is for.
type Delivery struct {
	// Reached have it, and have it on disk. Away get it when they can, and TooOld run a luat-go that knows no records.
	Reached []string `json:"reached"`
	Away    []string `json:"away"`
	TooOld  []string `json:"too_old"`
	// Unsaved use it, but their disks refuse it.
	Unsaved []string `json:"unsaved,omitempty"`
	// Overriding keep a value of their own in place of the app's setting.
	Overriding []string `json:"overriding,omitempty"`
}

// stampInMemory is Config.Stamp for a client with no home.
func stampInMemory() func(func(record.Version) record.Version) record.Stamp {
	var mu sync.Mutex
	stamp := record.Stamp{Writer: rand.Text()}
	return func(next func(record.Version) record.Version) record.Stamp {
		mu.Lock()
		defer mu.Unlock()
		stamp.Version = next(stamp.Version)
		return stamp
	}
}

// write signs changes over what the set has, and returns once some node has them on disk. It waits for those of nodes that are in reach, too.
func (r *Records) write(ctx context.Context, changes []record.Change, nodes []mesh.Member) (Delivery, error) {
	set := r.exchange.Set
	if err := cmp.Or(allTooOld(nodes), allTooOld(Online(r.nodes.Members()))); err != nil {
		return Delivery{}, err
	}
	stamp := r.config.Stamp(func(last record.Version) record.Version { return set.Next(last, changes...) })
	records, err := set.Sign(record.Signer{Membership: r.config.Membership, Author: r.config.Author}, stamp, changes...)
	if err != nil {
		return Delivery{}, fault.Input(err)
	}
	if err := r.save(ctx, records); err != nil {
		return Delivery{}, err
	}
	_ = r.exchange.Merge("", set.Batch(records...)) // a node has taken them
	delivery := r.deliver(ctx, records, nodes)
	_, _ = r.Sync(ctx) // it only looks for a change that was made meanwhile
	for _, conflict := range set.Conflicts() {
		if slices.ContainsFunc(records, func(own *record.Record) bool { return own.ID == conflict.Loser.ID }) {
			return delivery, fmt.Errorf("%s changed %s at the same time, and that change holds; look at it, and try again", conflict.Winner.By(), conflict.Winner.What())
		}
	}
	return delivery, nil
}

// allTooOld refuses nodes, if there are some and none of them knows of records.
func allTooOld(nodes []mesh.Member) error {
	if len(nodes) == 0 || slices.ContainsFunc(nodes, func(m mesh.Member) bool { return !m.Old() }) {
		return nil
	}
	return fault.Inputf("the luat-go on %s is too old for this; upgrade it first", ListNames(labels(nodes)))
}

// save gives records to one node, which passes them on.
func (r *Records) save(ctx context.Context, records []*record.Record) error {
	err := r.nodes.persist(ctx, func() (err error) {
		keepers := r.keepers()
		err = mesh.ErrUnreachable
		for _, member := range keepers[:min(len(keepers), savers)] {
			if err = r.exchange.Put(ctx, member.ID, records); err == nil || errors.As(err, new(spread.Refusal)) {
				break
			}
		}
		if refusal, ok := errors.AsType[spread.Refusal](err); ok {
			return fault.Input(mesh.MethodError(refusal))
		}
		return err
	})
	switch {
	case err == nil || errors.Is(err, fault.ErrBadInput):
		return err
	case isRefusal(err):
		return fmt.Errorf("no node could save the change, so it holds only until they restart: %w", err)
	}
	return fault.Unreachablef("no node confirmed the change; run the command again to be sure: %w", err)
}

// deliver gives each node the records that are for it.
func (r *Records) deliver(ctx context.Context, records []*record.Record, nodes []mesh.Member) Delivery {
	failures := eachAtOnce(nodes, func(member mesh.Member) error {
		if !member.Online || member.Old() {
			return mesh.ErrUnreachable
		}
		return r.exchange.Put(ctx, member.ID, slices.DeleteFunc(slices.Clone(records), func(r *record.Record) bool { return r.Node != "" && r.Node != member.ID }))
	})
	d := Delivery{Reached: []string{}, Away: []string{}, TooOld: []string{}}
	for i, name := range labels(nodes) {
		switch {
		case nodes[i].Old():
			d.TooOld = append(d.TooOld, name)
		case failures[i] == nil:
			d.Reached = append(d.Reached, name)
		case isRefusal(failures[i]):
			d.Unsaved = append(d.Unsaved, name)
		default:
			d.Away = append(d.Away, name)
		}
	}
	return d
}

// names returns what to call each node, by its id.
func (r *Records) names() map[string]string {
	members, names := r.nodes.Members(), map[string]string{}
	for i, name := range labels(members) {
		names[members[i].ID] = name
	}
	return names
}
