package luart

import (
	"context"
	"io/fs"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/trust"
)

type (
	// Wait says how long to follow a release through the fleet.
	Wait = client.Wait
	// Publishing holds the choices of Publish.
	Publishing = client.Publishing
	// Rollout is how far a release has come, with a verdict for each node: underway, done, failed, lost, away or spared.
	Rollout = client.Rollout
	// NodeRollout is one node of a Rollout.
	NodeRollout = client.NodeRollout
	// Preview is what publishing a release would change.
	Preview = client.Preview
	// HistoryEntry is one release of an app.
	HistoryEntry = client.Entry
)

// Release is an app's files, checked and hashed, but not signed.
type Release struct {
	source build.Source
	built  build.Result
}

// Build makes the release of the app whose entry is file. It runs the file's top level, and no hook.
func Build(ctx context.Context, file string) (*Release, error) {
	source, err := build.File(file)
	return newRelease(ctx, source, err)
}

// BuildFS is Build for an app in the form of Config.App.
func BuildFS(ctx context.Context, app fs.FS) (*Release, error) {
	source, err := build.FS(app)
	return newRelease(ctx, source, err)
}

func newRelease(ctx context.Context, source build.Source, err error) (*Release, error) {
	r := &Release{source: source}
	if err == nil {
		r.built, err = build.Build(ctx, source)
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Compare describes the release beside an earlier one, which may be nil.
func (r *Release) Compare(earlier *Release) Preview {
	if earlier == nil {
		return r.withWarnings(client.Compare(nil, r.built.Bundle))
	}
	return r.withWarnings(client.Compare(earlier.built.Content, r.built.Bundle))
}

func (r *Release) withWarnings(preview Preview) Preview {
	preview.Warnings = append(preview.Warnings, r.built.Warnings...)
	return preview
}

// MayPublish returns why the home may not publish to the fleet, or nil. It needs no network.
func MayPublish(access Access) error {
	fleet, err := access.fleet()
	if err == nil && fleet.Membership().Grant.Role != trust.Publisher {
		return fault.Input(trust.ErrNotPublisher)
	}
	return err
}

// Compare describes a release beside the one that the fleet has.
func (f *Fleet) Compare(ctx context.Context, r *Release) Preview {
	return r.withWarnings(client.Compare(f.console.Content(ctx, r.built.Content.App), r.built.Bundle))
}

// DryRun checks a release as Publish would, and rehearses its migrations and init on a copy
// of a node's state, with no effects. An empty node means a canary, this home's node, or else any.
// The preview is valid after an error too.
func (f *Fleet) DryRun(ctx context.Context, r *Release, node string, choices Publishing) (Preview, error) {
	if node == "" && choices.Canary == "" {
		for _, member := range f.ofThisHome(client.Online(f.console.Members())) {
			if member.App == r.built.Content.App {
				node = member.ID
			}
		}
	}
	preview, err := f.console.DryRun(ctx, r.source, r.built.Bundle, node, choices)
	return r.withWarnings(preview), err
}

// Publish signs a release, spreads it, and returns when every node in reach runs it. If
// the rollout's Version is set despite an error, the release is published but some node does not run it.
func (f *Fleet) Publish(ctx context.Context, r *Release, choices Publishing) (Rollout, error) {
	return f.console.Publish(ctx, r.built.Bundle, choices)
}

// Promote gives an app's canary release to every node, unless it has failed on a canary in reach.
// app may be empty if the fleet has only one.
func (f *Fleet) Promote(ctx context.Context, app string, wait Wait) (Rollout, error) {
	return f.console.Promote(ctx, app, wait)
}

// Rollback takes an app back to version, or by one step if that is empty. Where a migration
// has no down function it refuses, unless discardState lets nodes use the state that they saved before it.
func (f *Fleet) Rollback(ctx context.Context, app, version string, discardState bool, wait Wait) (Rollout, error) {
	return f.console.Rollback(ctx, app, version, discardState, wait)
}

// History returns an app's name and its last 20 releases, the newest first.
func (f *Fleet) History(ctx context.Context, app string) (string, []HistoryEntry, error) {
	return f.console.History(ctx, app)
}
