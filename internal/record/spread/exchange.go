// Package spread brings the sets of records of a fleet into agreement. It needs only requests between
// two nodes, which the mesh routes, so it also works across nodes that know nothing of records.
package spread

import (
	"bytes"
	"context"
	"slices"

	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	// pageSize is about how many bytes of records go in one request or reply, so that a thin link stays usable.
	pageSize = 32 << 10
	maxWant  = 128
)

// request gives the other end records, or asks for some.
type request struct {
	record.Batch `msgpack:",inline"`
	// Save holds the reply back until the records are on disk.
	Save bool `msgpack:"Save"`
	// Digest asks for the ids of all records, unless they have this digest.
	Digest []byte `msgpack:"Digest"`
	// Void asks for the ids of the void records.
	Void bool   `msgpack:"Void"`
	Want []byte `msgpack:"Want"` // ids
}

type reply struct {
	record.Batch `msgpack:",inline"`
	Differs      bool   `msgpack:"Differs"`
	Have         []byte `msgpack:"Have"` // ids
	// Answered counts the ids of Want that were dealt with.
	Answered int `msgpack:"Answered"`
	// Refusal says why a record of the request was not taken.
	Refusal string `msgpack:"Refusal"`
}

// Refusal is why the other end did not take a record.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Exchange is one end of the requests about records.
type Exchange struct {
	Set *record.Set
	// Request has the node with that id call Serve.
	Request func(ctx context.Context, to string, payload []byte) ([]byte, error)
	// Merged is told of each batch that was merged, and of what was wrong with it.
	Merged func(from string, learnt record.Learnt, refusal error)
}

// Merge takes a batch into the set.
func (e *Exchange) Merge(from string, batch record.Batch) error {
	learnt, refusal := e.Set.Merge(batch)
	e.Merged(from, learnt, refusal)
	return refusal
}

// Serve answers a request. save puts the set on disk.
func (e *Exchange) Serve(from string, payload []byte, save func() error) ([]byte, error) {
	q, err := wire.Unmarshal[request](payload)
	if err != nil {
		return nil, err
	}
	var a reply
	if refusal := e.Merge(from, q.Batch); refusal != nil {
		a.Refusal = refusal.Error()
	}
	if q.Save {
		if err := save(); err != nil {
			return nil, err
		}
	}
	a.Differs = len(q.Digest) > 0 && !bytes.Equal(q.Digest, e.Set.Digest())
	if a.Differs || q.Void {
		a.Have = joinIDs(e.Set.IDs(q.Void))
	}
	var wanted []*record.Record
	wanted, a.Answered = e.page(splitIDs(q.Want))
	a.Batch = e.Set.Batch(wanted...)
	return wire.Marshal(a), nil
}

// page returns the records of the first ids, as far as they fit and the set still has them.
func (e *Exchange) page(ids []record.ID) (records []*record.Record, used int) {
	for size := 0; used < len(ids) && size < pageSize; used++ {
		if r := e.Set.Find(ids[used]); r != nil {
			records, size = append(records, r), size+r.Size()
		}
	}
	return records, used
}

func (e *Exchange) ask(ctx context.Context, to string, q request) (reply, error) {
	payload, err := e.Request(ctx, to, wire.Marshal(q))
	if err != nil {
		return reply{}, err
	}
	a, err := wire.Unmarshal[reply](payload)
	if err != nil {
		return reply{}, err
	}
	merge := e.Set.Merge
	if q.Void {
		merge = e.Set.KeepVoid
	}
	learnt, refusal := merge(a.Batch)
	e.Merged(to, learnt, refusal)
	return a, nil
}

// Put gives a node records, all at once, and returns when it has them on disk. They need not be in the set.
func (e *Exchange) Put(ctx context.Context, to string, records []*record.Record) error {
	a, err := e.ask(ctx, to, request{Batch: e.Set.Batch(records...), Save: true})
	if err == nil && a.Refusal != "" {
		return Refusal(a.Refusal)
	}
	return err
}

// push gives a node the set's records with these ids.
func (e *Exchange) push(ctx context.Context, to string, ids []record.ID) error {
	for len(ids) > 0 {
		records, used := e.page(ids)
		if _, err := e.ask(ctx, to, request{Batch: e.Set.Batch(records...)}); err != nil {
			return err
		}
		ids = ids[used:]
	}
	return nil
}

// Sync takes from a node what the set lacks, and gives it what it lacks. If they agree, that is one small request.
func (e *Exchange) Sync(ctx context.Context, with string) error {
	a, err := e.ask(ctx, with, request{Batch: e.Set.Batch(), Digest: e.Set.Digest()})
	if err != nil || !a.Differs {
		return err
	}
	have := splitIDs(a.Have)
	theirs := make(map[record.ID]bool, len(have))
	for _, id := range have {
		theirs[id] = true
	}
	if err := e.pull(ctx, with, have, false); err != nil {
		return err
	}
	return e.push(ctx, with, slices.DeleteFunc(e.Set.IDs(false), func(id record.ID) bool { return theirs[id] }))
}

// PullVoid takes a node's void records, which Sync leaves out.
func (e *Exchange) PullVoid(ctx context.Context, from string) error {
	a, err := e.ask(ctx, from, request{Batch: e.Set.Batch(), Void: true})
	if err != nil {
		return err
	}
	return e.pull(ctx, from, splitIDs(a.Have), true)
}

// pull asks for those of ids that the set lacks. It looks again before each page, since other nodes may be giving the same.
func (e *Exchange) pull(ctx context.Context, from string, ids []record.ID, void bool) error {
	for {
		ids = slices.DeleteFunc(ids, func(id record.ID) bool { return e.Set.Find(id) != nil })
		if len(ids) == 0 {
			return nil
		}
		want := ids[:min(len(ids), maxWant)]
		a, err := e.ask(ctx, from, request{Want: joinIDs(want), Void: void})
		if err != nil {
			return err
		}
		ids = ids[min(max(a.Answered, 1), len(want)):]
	}
}

func joinIDs(ids []record.ID) (joined []byte) {
	for _, id := range ids {
		joined = append(joined, id[:]...)
	}
	return joined
}

func splitIDs(joined []byte) (ids []record.ID) {
	for size := len(record.ID{}); len(joined) >= size; joined = joined[size:] {
		ids = append(ids, record.ID(joined))
	}
	return ids
}
