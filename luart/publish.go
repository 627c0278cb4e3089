package luart

import (
	"context"
	"io/fs"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
)

// Release is an app's files, checked and hashed, but not signed.
type Release struct{ built access.Release }

// Build makes the release of the app whose entry is file. It runs the file's top level, and no hook.
// That can read files and the environment, so build code that you do not trust with [Config.Build].
func Build(ctx context.Context, file string) (*Release, error) {
	return newRelease(access.Build(ctx, file, nil))
}

// BuildFS is [Build] for an app in the form of [Config.App].
func BuildFS(ctx context.Context, app fs.FS) (*Release, error) {
	return newRelease(access.Build(ctx, "", app))
}

// Build makes the release of App or File as [Start] does: with Sandbox, the top level runs in the sandbox.
func (c Config) Build(ctx context.Context) (*Release, error) {
	if err := c.Check(); err != nil {
		return nil, err
	} else if !c.hasApp() {
		return nil, fault.Inputf("there is nothing to build; give the app as App or as File")
	}
	return newRelease(c.build(ctx))
}

func newRelease(built access.Release, err error) (*Release, error) {
	if err != nil {
		return nil, err
	}
	return &Release{built}, nil
}

// Wait says how long to follow a release through the fleet. The zero value waits for every node in reach.
type Wait struct {
	// Timeout bounds the wait; the release stays published. Zero gives up after a minute in which no node moved.
	Timeout time.Duration
	// Expect is how many nodes must run the release, counting those that come in reach meanwhile.
	Expect int
	// Healthy waits through each node's probation, and None only until one node has stored the release.
	Healthy, None bool
	// Progress, if set, sees the rollout after each change.
	Progress func(Rollout)
}

func (w Wait) internal() client.Wait {
	wait := client.Wait{Timeout: w.Timeout, Expect: w.Expect, Healthy: w.Healthy, None: w.None}
	if w.Progress != nil {
		wait.Progress = func(r client.Rollout) { w.Progress(newRollout(r)) }
	}
	return wait
}

// Publishing holds the options of [Fleet.Publish].
type Publishing struct {
	Wait
	// Force ignores ready, retries nodes that failed, and allows changed code under a used version and a broken API.
	Force bool
	// New allows an app name that the fleet does not know.
	New bool
	// Canary limits the release to the nodes that match: a name, or a tag as K=V. A second one for the
	// same release adds nodes, and `luat-go promote` gives it to the rest.
	Canary string
	// Waves has the fleet take the release in waves, as `luat-go publish --waves` does: "1,25%,100%".
	Waves string
	// Probation, if set, takes the place of each node's own for this release.
	Probation time.Duration
}

// Rollout is how far a release has come. As JSON it is what `luat-go publish --json` prints.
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

// NodeRollout is one node of a [Rollout].
type NodeRollout struct {
	NodeStatus
	// Verdict is done, underway, failed, lost (it went out of reach meanwhile), away (it was
	// offline throughout), pinned, or spared (it is not a canary, or the rollout is halted). Why explains every verdict but done.
	Verdict string `json:"verdict"`
	Why     string `json:"why,omitempty"`
}

func newRollout(r client.Rollout) Rollout {
	nodes := convert(r.Nodes, func(n client.NodeRollout) NodeRollout {
		return NodeRollout{nodeStatus(n.Status), string(n.Verdict), n.Why}
	})
	return Rollout{
		App: r.App, Version: r.Version, Hash: r.Hash, Unchanged: r.Unchanged, Canary: r.Canary,
		Wave: r.Wave, Waves: r.Waves, Halted: r.Halted, Reason: r.Reason, TakenDown: r.TakenDown, Nodes: nodes,
	}
}

// Publish signs a release, spreads it, and returns when every node in reach runs it. Only a publisher may. If
// the rollout's Version is set despite an error, the release is published but some node does not run it.
func (f *Fleet) Publish(ctx context.Context, r *Release, options Publishing) (Rollout, error) {
	choices := client.Publishing{Wait: options.internal(), Force: options.Force, New: options.New, Waves: options.Waves, Probation: options.Probation}
	if options.Canary != "" {
		choices.Canary = []string{options.Canary}
	}
	rollout, err := f.fleet.Publish(ctx, r.built.Bundle, choices)
	return newRollout(rollout), err
}

// Rollback takes an app back to version, or by one step if that is empty; app may be empty if the fleet has only one.
// Where a migration has no down function it refuses, unless discardState lets nodes use the state that they saved before it.
func (f *Fleet) Rollback(ctx context.Context, app, version string, discardState bool, wait Wait) (Rollout, error) {
	rollout, err := f.fleet.Rollback(ctx, app, version, discardState, wait.internal())
	return newRollout(rollout), err
}
