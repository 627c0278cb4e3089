package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
)

const (
	stallLimit = time.Minute
	// returnLimit is how long a node that vanishes in mid-update is waited for, once all others are done.
	returnLimit = 10 * time.Second
	// progressPeriod is how often the facts of a release's waves are read.
	progressPeriod = time.Second
)

// Wait says how long a command follows a release through the fleet.
type Wait struct {
	// Timeout bounds the wait; the release stays published. Zero gives up after a minute in which no node moved.
	Timeout time.Duration
	// Expect is how many nodes must run the release, counting those that come in reach meanwhile.
	Expect int
	// Healthy waits through each node's probation.
	Healthy bool
	// None returns as soon as one node has stored the release.
	None bool
	// Progress, if set, sees the rollout after each change.
	Progress func(Rollout)
}

// Rollout is how far a release has come.
type Rollout struct {
	App     string `json:"app"`
	Version string `json:"version"`
	Hash    string `json:"hash"`
	// Unchanged says that the fleet had this very release already.
	Unchanged bool   `json:"unchanged"`
	Canary    string `json:"canary,omitempty"`
	// Wave is the one under way, of Waves. Reason says why they are halted or held up.
	Wave   int    `json:"wave,omitempty"`
	Waves  int    `json:"waves,omitempty"`
	Halted bool   `json:"halted,omitempty"`
	Reason string `json:"reason,omitempty"`
	// TakenDown names the nodes that leave an earlier canary, and go back to what the rest run.
	TakenDown []string      `json:"taken_down,omitempty"`
	Nodes     []NodeRollout `json:"nodes"`
}

// Count returns the number of nodes with that verdict.
func (r Rollout) Count(verdict Verdict) (count int) {
	for _, node := range r.Nodes {
		if node.Verdict == verdict {
			count++
		}
	}
	return count
}

// follower watches one release spread.
type follower struct {
	release *release.Release
	wait    Wait
	rollout Rollout
	seen    map[string]bool // nodes that were in reach at some time

	progress release.Progress // of the release's waves, as last read
	advice   string
}

func newFollower(r *release.Release, wait Wait) *follower {
	rollout := Rollout{App: r.App, Version: r.Version.String(), Hash: r.Content.String(), Canary: r.Waves.Canary().String()}
	f := &follower{release: r, wait: wait, rollout: rollout, seen: map[string]bool{}}
	if r.Waves != nil {
		f.progress.Wave, f.rollout.Wave, f.rollout.Waves = 1, 1, r.Waves.Last()
	}
	return f
}

// knowsMore reports whether a node has heard of a wave or a halt that the follower has yet to read of.
func (f *follower) knowsMore(n NodeRollout) bool {
	return n.Order == f.release.Order() && !f.progress.Halted() && (n.Rollout.Halted || n.Rollout.Wave > f.progress.Wave)
}

// readProgress keeps what it has if no node answers.
func (f *follower) readProgress(ctx context.Context, p *Publisher) {
	ctx, cancel := clock.WithTimeout(ctx, p.nodes.clock, slowAnswerLimit)
	defer cancel()
	if known, err := p.progress(ctx, f.release); err == nil {
		shown := describeProgress(f.release, known, p.nodes.Members())
		f.progress, f.advice = known, shown.Advice
		f.rollout.Wave, f.rollout.Halted, f.rollout.Reason = shown.Wave, shown.Halted, shown.Reason
	}
}

// follow returns when no node has more to do, or when the wait is over. The channel from stored gives the result of the offer.
func (f *follower) follow(ctx context.Context, p *Publisher, t *tracker, stored func() <-chan error) error {
	c, inWaves := p.nodes.clock, f.release.Waves != nil && !f.wait.None
	deadline, stop := clock.After(c, cmp.Or(f.wait.Timeout, stallLimit))
	defer func() { stop() }()
	var giveUpOnLost <-chan struct{}
	unstored, offering := errors.New("no node has all its files yet"), true
	var due <-chan struct{}
	stopPolling := func() bool { return false }
	defer func() { stopPolling() }()
	for stale := f.rollout.Unchanged; ; {
		before := f.rollout.Nodes
		f.update(t.statuses())
		if inWaves && (stale || slices.ContainsFunc(f.rollout.Nodes, f.knowsMore)) {
			stale = false
			f.readProgress(ctx, p)
			f.update(t.statuses())
		}
		if inWaves && due == nil {
			due, stopPolling = clock.After(c, progressPeriod)
		}
		if !slices.EqualFunc(before, f.rollout.Nodes, sameProgress) {
			if f.wait.Progress != nil {
				f.wait.Progress(f.rollout)
			}
			if f.wait.Timeout == 0 {
				stop()
				deadline, stop = clock.After(c, stallLimit)
			}
		}
		r := f.rollout
		// A node reports a release as running once it is on disk there, or else with an error.
		safe := unstored == nil || slices.ContainsFunc(r.Nodes, func(n NodeRollout) bool { return n.Verdict == Done && n.Error == "" })
		if f.wait.None && safe {
			return nil
		}
		if r.Count(Underway) == 0 && r.Count(Done)+r.Count(Refused) >= f.wait.Expect && (safe || !offering) {
			if r.Count(Lost) == 0 {
				return f.outcome(unstored, safe, "")
			}
			if giveUpOnLost == nil {
				var stopLost func() bool
				giveUpOnLost, stopLost = clock.After(c, returnLimit)
				defer stopLost()
			}
		}
		select {
		case <-t.changes():
		case <-due:
			due, stale = nil, true
		case unstored = <-stored():
			offering = false
		case <-giveUpOnLost:
			giveUpOnLost = nil
			if r.Count(Underway) == 0 {
				return f.outcome(unstored, safe, "")
			}
		case <-deadline:
			if f.wait.Timeout == 0 && slices.ContainsFunc(r.Nodes, f.awaitsProbation) {
				deadline, stop = clock.After(c, stallLimit)
				continue
			}
			return f.outcome(unstored, safe, "time ran out: ")
		case <-ctx.Done():
			return f.outcome(unstored, safe, "stopped waiting: ")
		}
	}
}

// awaitsProbation reports whether the wait goes on when the node's probation is over, however long that is.
func (f *follower) awaitsProbation(n NodeRollout) bool {
	r := f.rollout
	holdsNextWave := r.Canary == "" && r.Wave < r.Waves && n.Verdict == Done && slices.Contains(f.progress.Awaited, n.ID)
	return n.Probation && (holdsNextWave || f.wait.Healthy && n.Verdict == Underway)
}

func sameProgress(a, b NodeRollout) bool {
	return a.ID == b.ID && a.Verdict == b.Verdict && a.Why == b.Why && a.Stage == b.Stage && a.Fetched == b.Fetched && a.State == b.State && a.Probation == b.Probation
}

func (f *follower) outcome(unstored error, safe bool, prefix string) error {
	r := f.rollout
	done, refused := r.Count(Done), r.Count(Refused)
	wanted := max(f.wait.Expect, done+refused+r.Count(Underway)+r.Count(Lost))
	switch {
	case r.Halted && refused == 0:
		return fmt.Errorf("%s %s is halted, since %s; %s", r.App, r.Version, r.Reason, f.advice)
	case r.Halted && r.Canary == "":
		return fmt.Errorf("%s %s is halted in wave %d of %d; %s", r.App, r.Version, r.Wave, r.Waves, f.advice)
	case refused > 0:
		return fmt.Errorf("%s %s failed on %d of %d nodes", r.App, r.Version, refused, wanted)
	case !safe:
		return fault.Unreachablef("%sthe release is announced, but not stored (%w); publish it again to finish", prefix, unstored)
	case done < wanted && r.Reason != "":
		return fault.Unreachablef("%s%d of %d nodes run %s %s; %s; %s", prefix, done, wanted, r.App, r.Version, r.Reason, f.advice)
	case done < wanted:
		return fault.Unreachablef("%s%d of %d nodes run %s %s; it stays published, and the others take it when they can", prefix, done, wanted, r.App, r.Version)
	}
	return nil
}
