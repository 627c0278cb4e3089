package node

import (
	"cmp"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
)

// fleet returns what the node has heard that bears on which release of its app it runs.
func (in *instance) fleet() rollout.Fleet {
	known := cmp.Or(in.catalog.Release(in.app), in.builtIn.Load())
	if known == nil {
		return rollout.Fleet{}
	}
	fleet := rollout.Fleet{Release: known, Revoked: in.catalog.Revoked(known.Signer.ID), Pinned: in.signed.pinned(in.app), Progress: in.progress(known)}
	_, fleet.Upgrading = in.upgrader.trial()
	if known.Waves != nil {
		fleet.Wave, fleet.Listed = known.Waves.WaveOf(in.mesh.ID(), in.config.Name, in.config.Tags)
	}
	return fleet
}

// progress returns how far the waves of a release have come, which may be nil or have none.
func (e *env) progress(r *release.Release) release.Progress {
	if r == nil || r.Waves == nil {
		return release.Progress{}
	}
	forgotten := sync.OnceValue(e.mesh.Forgotten)
	return r.Progress(e.signed.Set, func(id string) bool { return slices.Contains(forgotten(), id) })
}

// rolloutStatus describes the waves of app's release as the node has heard of them.
func (e *env) rolloutStatus(app string) protocol.Rollout {
	known := e.catalog.Release(app)
	if known == nil || known.Waves == nil {
		return protocol.Rollout{}
	}
	p := e.progress(known)
	return protocol.Rollout{Version: known.Version.String(), Wave: p.Wave, Waves: known.Waves.Last(), Halted: p.Halted(), Reason: p.Halt}
}

func (r *runner) goal() rollout.Goal { return r.state.Record.Goal(r.fleet()) }

// attest signs the node's pass or failure, unless its records have that. One from before a crash may come back and replace it.
func (r *runner) attest() {
	fact, ok := r.state.Fact()
	if !ok {
		return
	}
	if err := r.signed.attest(fact.Record(r.app, r.mesh.ID(), r.config.Name)); err != nil {
		r.log.Debug("could not tell the fleet how the release fares here", "error", err)
	}
}
