package node

import (
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

const (
	maintenancePeriod = 5 * time.Second
	maintenancePause  = 500 * time.Millisecond
	longestDrainPause = 10 * time.Minute
	pruneEvery        = 8 // rounds of maintenance
	smallFleet        = 16
)

// maintain saves what the node has learnt where no checkpoint does so first, and prunes the store.
func (n *Node) maintain() {
	defer n.locate()
	drain := drainer{env: n.env}
	// The pause lets a swap's checkpoint carry the announcement, and folds a burst into one transaction.
	for clock.Sleep(n.ctx, n.clock, maintenancePause) == nil {
		n.locate()
		err := n.records.save() // a full disk is reported by the checkpoints, which meet it too
		if (err == nil || n.store.Overflow() > 0) && n.fetcher.worthPruning() {
			n.fetcher.prune()
		}
		drain.try()
		waitFor(n.ctx, n.clock, maintenancePeriod, n.records.unsaved)
	}
}

// drainer moves to the disk the files that it once refused. Each failure fills the disk for a moment, so the tries grow rarer.
type drainer struct {
	*env
	pause time.Duration
	next  time.Time
}

func (d *drainer) try() {
	switch {
	case d.clock.Now().Before(d.next):
	case d.store.Overflow() == 0 || d.store.Drain() == nil:
		d.pause = 0
	default:
		d.pause = min(max(maintenancePeriod, 2*d.pause), longestDrainPause)
		d.next = d.clock.Now().Add(d.pause)
	}
}

func (n *Node) locate() {
	if n.config.Located == nil {
		return
	}
	own := n.mesh.Addrs()
	var neighbours []string
	members := n.mesh.Members()
	for _, member := range members {
		// In a small fleet any node will do, also one that has just stopped.
		if len(member.Addrs) > 0 && (len(members) <= smallFleet || n.mesh.Adjacent(n.ID(), member.ID)) {
			neighbours = append(neighbours, member.Addrs[0])
		}
	}
	if all := slices.Concat(own, neighbours); !slices.Equal(all, n.located) {
		n.located = all
		n.config.Located(own, neighbours)
	}
}

// holdPruning keeps files that no release names yet, until release is called.
func (f *fetcher) holdPruning() (release func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.importing++
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.importing, f.grown = f.importing-1, true
	}
}

// worthPruning lets small releases gather for a while, since pruning reads every index that is kept.
func (f *fetcher) worthPruning() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.chancesToPrune++
	if f.chancesToPrune < pruneEvery && !f.grown {
		return false
	}
	f.chancesToPrune, f.grown = 0, false
	return true
}

// prune removes the files of releases that nobody can ask this node to run or to pass on.
func (f *fetcher) prune() {
	// Nothing may be imported or begin to download between the listing and the removal.
	f.mu.Lock()
	defer f.mu.Unlock()
	needed, err := f.neededReleases()
	if err != nil || f.importing > 0 || slices.Equal(needed, f.pruned) {
		return
	}
	keep := map[blob.Hash]bool{}
	for _, hash := range needed {
		keep[hash] = true
		content, err := build.ReadContent(f.store, hash)
		if err != nil {
			if f.downloads[hash] != nil {
				return // its files are not known yet
			}
			continue
		}
		for _, file := range content.Files {
			keep[file.Hash] = true
		}
		for _, folder := range content.Folders() {
			keep[folder.Hash()] = true
		}
	}
	if err := f.store.Prune(func(hash blob.Hash) bool { return keep[hash] }); err != nil {
		f.log.Warn("could not remove old releases", "error", err)
	}
	f.pruned = needed
}

// neededReleases lists what is known, what is still served, and what each app's rollout record names: in memory, and on disk in case of a crash.
func (f *fetcher) neededReleases() (needed []blob.Hash, err error) {
	for _, app := range f.catalog.Apps() {
		r := f.catalog.Release(app)
		needed = append(needed, r.Content)
		if r.Waves != nil {
			needed = append(needed, r.Waves.Base.Content)
		}
	}
	if r := f.builtIn.Load(); r != nil && f.catalog.Release(r.App) == nil {
		needed = append(needed, r.Content)
	}
	view := f.view()
	targets := slices.Concat(view.Ran(), view.Fallbacks)
	keys, err := f.store.Keys(prefixApp)
	for _, key := range keys {
		var saved appRecord
		if _, err := readRecord(f.store, key, &saved); err != nil {
			return nil, err
		}
		targets = slices.Concat(targets, saved.Rollout.Ran(), saved.Rollout.Fallbacks)
	}
	for _, target := range targets {
		needed = append(needed, target.Content)
	}
	if in := f.instance.Load(); in != nil {
		for _, files := range in.library.EarlierFiles() {
			needed = append(needed, files.(*build.Compiled).Hash)
		}
	}
	return append(needed, view.candidate), err
}
