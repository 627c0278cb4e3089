package node

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/record/spread"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	// prefixSigned is followed by a record's id.
	prefixSigned = "signed/"
)

// signedRecords is the node's copy of the fleet's signed records: it loads, spreads and saves them.
type signedRecords struct {
	*spread.Gossip
	env    *env
	gossip *gossip
	id     string // of this node

	refusals  refusalLog
	attesting sync.Mutex

	// The mutex of records guards these.
	stored  map[string]bool // keys of the store
	changes uint64          // of the set, when that was last saved
}

// loadSigned needs the catalog's revocations.
func loadSigned(e *env, g *gossip) (*signedRecords, error) {
	s := &signedRecords{env: e, gossip: g, id: trust.NodeID(e.config.Key.Public().(ed25519.PublicKey)), stored: map[string]bool{}}
	set := record.NewSet(e.config.Membership.Fleet, e.catalog.Revocations())
	keys, err := e.store.Keys(prefixSigned)
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		data, err := e.store.Get(key)
		if err == nil {
			_, err = set.Load(data)
		}
		if err != nil {
			e.log.Warn("a stored setting, tag or pin cannot be read; other nodes will give it again", "error", err)
			continue
		}
		s.stored[key] = true
	}
	s.Gossip = spread.NewGossip(spread.Exchange{
		Set: set,
		Request: func(ctx context.Context, to string, payload []byte) ([]byte, error) {
			return e.mesh.Request(ctx, to, protocol.MethodRecords, payload)
		},
		Merged: s.merged,
	}, e.clock)
	return s, nil
}

func (s *signedRecords) serve(_ context.Context, call mesh.Call) ([]byte, error) {
	return s.Serve(call.From, call.Payload, func() error {
		s.env.applyRecords() // a partner may have brought the records a moment ago, and still be at this
		return s.gossip.records.save()
	})
}

func (s *signedRecords) merged(from string, learnt record.Learnt, refusal error) {
	s.refusals.add(s.env.log, from, refusal)
	if !learnt.Revoked && len(learnt.Records) == 0 {
		return
	}
	if learnt.Revoked {
		_ = s.gossip.hear(s.id, catalog.Announcement{Revocations: s.Set.Revocations().Raw}) // the set has verified it
	}
	if learnt.Revoked || slices.ContainsFunc(learnt.Records, func(r *record.Record) bool { return !r.Own }) {
		s.env.applyRecords()
	}
	if s.halts(learnt) {
		_ = s.gossip.records.save() // after a crash the node must not start that release. A full disk is reported by the checkpoints
	}
	s.gossip.heard.raise()
	s.env.upgrader.wake.raise()
	s.gossip.records.unsaved.raise()
}

// halts reports whether what was learnt may be why the release of the node's app is halted.
func (s *signedRecords) halts(learnt record.Learnt) bool {
	status, _ := s.env.status.read()
	return slices.ContainsFunc(learnt.Records, func(r *record.Record) bool { return r.Own }) && s.env.progress(s.env.catalog.Release(status.App)).Halted()
}

func (s *signedRecords) tags() map[string]string { return s.Set.Tags(s.id, s.env.config.Tags) }

func (s *signedRecords) pinned(app string) bool { return s.Set.Pinned(app, s.id) }

func (s *signedRecords) revoked(revocations trust.Revocations) {
	_ = s.Merge(s.id, record.Batch{Revocations: revocations.Raw}) // the catalog has verified it
}

// attest signs value as this node's own record of key, and spreads it, unless the record has that value already.
// The next commit of the store saves it.
func (s *signedRecords) attest(key record.Key, value []byte) error {
	s.attesting.Lock()
	defer s.attesting.Unlock()
	key.Own, key.Node = true, s.id
	if r := s.Set.Get(key); r != nil && bytes.Equal(r.Value, value) {
		return nil
	}
	change, signer := record.Change{Key: key, Value: value}, record.Signer{Membership: s.env.config.Membership, NodeKey: s.env.config.Key}
	signed, err := s.Set.Sign(signer, record.Stamp{Writer: s.id, Version: s.Set.Next(record.Version{}, change)}, change)
	if err != nil {
		return fmt.Errorf("signing a record: %w", err)
	}
	return s.Merge(s.id, s.Set.Batch(signed...))
}

// unsaved adds to changes what the store lacks, and returns what to call once they are written.
func (s *signedRecords) unsaved(changes map[string][]byte) (written func()) {
	count := s.Set.Changes()
	if count == s.changes {
		return func() {}
	}
	stored := map[string]bool{}
	for _, r := range s.Set.All() {
		key := prefixSigned + hex.EncodeToString(r.ID[:])
		stored[key] = true
		if !s.stored[key] {
			changes[key] = r.Saved()
		}
	}
	for key := range s.stored {
		if !stored[key] {
			changes[key] = nil
		}
	}
	return func() { s.stored, s.changes = stored, count }
}
