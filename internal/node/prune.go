package node

import (
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const pruneEvery = 8 // rounds of housekeeping

// holdPruning keeps files that no release names yet, until release is called.
func (s *supply) holdPruning() (release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.importing++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.importing, s.grown = s.importing-1, true
	}
}

// worthPruning lets small releases gather for a while, since pruning reads every index that is kept.
func (s *supply) worthPruning() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.chancesToPrune++; s.chancesToPrune < pruneEvery && !s.grown {
		return false
	}
	s.chancesToPrune, s.grown = 0, false
	return true
}

// prune removes the files of releases that nobody can ask this node to run or to pass on.
func (s *supply) prune() {
	n := s.node
	// Nothing may be imported or begin to download between the listing and the removal.
	s.mu.Lock()
	defer s.mu.Unlock()
	needed, err := n.neededReleases()
	if err != nil || s.importing > 0 || slices.Equal(needed, s.pruned) {
		return
	}
	keep := map[blob.Hash]bool{}
	for _, hash := range needed {
		keep[hash] = true
		content, err := build.ReadContent(n.store, hash)
		if err != nil {
			if s.downloads[hash] != nil {
				return // its files are not known yet
			}
			continue
		}
		for _, file := range content.Files {
			keep[file.Hash] = true
		}
	}
	if err := n.store.Prune(func(hash blob.Hash) bool { return keep[hash] }); err != nil {
		n.log.Warn("could not remove old releases", "error", err)
	}
	s.pruned = needed
}

// neededReleases lists what is known, and what each app stands on: in memory, and on disk in case of a crash.
func (n *Node) neededReleases() (needed []blob.Hash, err error) {
	addStanding := func(s rollout.State) {
		for _, target := range slices.Concat([]release.Target{s.Current}, s.Fallbacks, s.Kept) {
			needed = append(needed, target.Content)
		}
	}
	for _, app := range n.catalog.Apps() {
		r := n.catalog.Release(app)
		if needed = append(needed, r.Content); r.Canary != nil {
			needed = append(needed, r.Canary.Base.Content)
		}
	}
	if r := n.runner.Load(); r != nil {
		view := r.view.Load()
		addStanding(view.State)
		needed = append(needed, view.loading)
	}
	keys, err := n.store.Keys(prefixApp)
	for _, key := range keys {
		app, _, err := n.readApp(strings.TrimPrefix(key, prefixApp))
		if err != nil {
			return nil, err
		}
		addStanding(app.Standing)
	}
	return needed, err
}
