package client

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

// Releases learns what the fleet has published, and reads the files of that.
type Releases struct {
	config  Config
	nodes   *Nodes
	catalog *catalog.Catalog
	offered offeredFiles
}

// learn merges the neighbours' catalogs. With keepRevoked, it also takes releases whose signer is revoked.
func (r *Releases) learn(ctx context.Context, keepRevoked bool) error {
	heard := func(_ string, announcement catalog.Announcement) {
		refusals := r.merge(announcement)
		if refusals == nil || !keepRevoked {
			return
		}
		for _, raw := range announcement.Releases {
			if verified, err := release.Verify(raw, r.config.Membership.Fleet); err == nil {
				r.catalog.Keep(verified)
			}
		}
	}
	return r.nodes.persist(ctx, func() error { return r.nodes.collect(ctx, heard) })
}

// merge also drops the links to nodes that the announcement revokes.
func (r *Releases) merge(announcement catalog.Announcement) (refusals error) {
	learnt, refusals := r.catalog.Merge(announcement)
	if learnt.Revoked {
		r.nodes.mesh.Recheck()
		if r.config.Revoked != nil {
			r.config.Revoked(r.catalog.Revocations())
		}
	}
	return refusals
}

// current returns the newest release of app, or of the only app if that is empty.
func (r *Releases) current(app string) (*release.Release, error) {
	apps := r.catalog.Apps()
	switch {
	case len(apps) == 0:
		return nil, fault.Inputf("the fleet has no app yet; start one with `luat-go run FILE`")
	case app == "" && len(apps) > 1:
		return nil, fault.Inputf("the fleet has several apps; add --app and one of %s", strings.Join(apps, ", "))
	case app == "":
		app = apps[0]
	case !slices.Contains(apps, app):
		return nil, fault.Inputf("the fleet has no app %q%s", app, nearest.Hint(app, apps))
	}
	return r.catalog.Release(app), nil
}

// Entry is one line of an app's history.
type Entry struct {
	Version string `json:"version"`
	Hash    string `json:"hash"`
	// Kind is the command that made it: publish, run, canary, waves, promote or rollback.
	Kind string `json:"kind"`
	By   string `json:"by"`
	// At is by the publisher's clock, and decides nothing.
	At time.Time `json:"at"`
	// Current marks the newest entry, which has the value of --canary or --waves if it has a plan.
	Current    bool   `json:"current"`
	Canary     string `json:"canary,omitempty"`
	Waves      string `json:"waves,omitempty"`
	RolledBack bool   `json:"rolled_back"`
}

// History lists an app's last 20 releases, the newest first, and returns the app's name.
func (r *Releases) History(ctx context.Context, app string) (string, []Entry, error) {
	if err := r.learn(ctx, false); err != nil {
		return "", nil, err
	}
	current, err := r.current(app)
	if err != nil {
		return "", nil, err
	}
	var entries []Entry
	for _, past := range slices.Backward(current.History) {
		undone := current.Undone(past)
		if past.InWaves {
			past.Kind = "waves"
		}
		entries = append(entries, Entry{
			Version: past.Version.String(), Hash: past.Content.String(), Kind: string(past.Kind), By: past.By,
			At: time.Unix(past.At, 0).UTC(), Current: len(entries) == 0, RolledBack: undone,
		})
	}
	if current.Waves != nil && len(entries) > 0 {
		entries[0].Canary, entries[0].Waves = current.Waves.Canary().String(), current.Waves.Totals
	}
	return current.App, entries, nil
}

// ran returns the releases of app that some node in reach runs or has lately run.
func (r *Releases) ran(ctx context.Context, app string) map[blob.Hash]bool {
	members := r.nodes.running(app)
	answers := make([][]release.Target, len(members))
	r.nodes.askEach(ctx, answerLimit, members, func(ctx context.Context, i int, member mesh.Member) {
		// A node that does not answer adds nothing.
		reply, _ := r.nodes.query(ctx, member.ID, protocol.MethodRan, []byte(app))
		answers[i], _ = wire.Unmarshal[[]release.Target](reply)
	})
	ran := map[blob.Hash]bool{}
	for _, target := range slices.Concat(answers...) {
		ran[target.Content] = true
	}
	return ran
}
