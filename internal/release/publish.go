package release

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
)

// Options are what a command adds to a release. Force, Canary, Waves, Nodes and Probation are for Publish, and Watch and Alone for Offer.
type Options struct {
	Force bool
	// Canary or Waves, which is the value of --waves, divides Nodes into waves.
	Canary    Selectors
	Waves     string
	Nodes     []Node
	Probation time.Duration
	// Progress is that of the current release's waves.
	Progress Progress
	// Watch says that the author asked for each edit to be published, and Alone that the fleet has no other node.
	Watch, Alone bool
	// Unheard says that the fleet may have releases that the publisher could not ask for.
	Unheard bool
	By      string
	At      int64 // Unix seconds, for display
	// Revocations is the newest list known. An older one than the current release's does no harm.
	Revocations trust.Revocations
	// Ran holds the releases that nodes run or have run, if they were asked. Rollback prefers those.
	Ran map[blob.Hash]bool
	// Callers, if set, is the content whose API Publish must keep, in place of the current one.
	Callers *Content
}

// ErrBreaksAPI matches the refusal of a release that drops a part of the API within a major version.
var ErrBreaksAPI = errors.New("would break callers")

// Plan is the outcome of Publish or Offer: a Manifest to sign, unless Unchanged or Declined is set.
type Plan struct {
	Manifest Manifest
	// Unchanged says that the current release already is what was asked for.
	Unchanged bool
	// Declined says why Offer leaves the fleet on its current release.
	Declined string
}

// Publish plans the release of next by the `publish` command. current is the release of next's app, or nil if that is new.
// Without currentContent, migrations and exports go unchecked.
func Publish(current *Release, currentContent *Content, next *Bundle, options Options) (Plan, error) {
	target := next.Target()
	if current == nil {
		if options.staged() {
			return Plan{}, fmt.Errorf("waves and canaries need an earlier release for the other nodes to run; first publish %s to all", next.Content.App)
		}
		return first(next, KindPublish, options), nil
	}
	same := target == current.Target
	if same && !options.Force {
		repeated := current.Waves == nil || current.Waves.repeatedBy(options)
		if !repeated && options.Progress.Halted() {
			return Plan{}, haltError(current, options.Progress)
		}
		if repeated && !options.Revocations.Newer(current.revoked) {
			return Plan{Unchanged: true}, nil
		}
	}
	m, err := follow(current, next, options)
	if err != nil {
		return Plan{}, err
	}
	unchecked := m.Disowned && options.Force
	if !same && !unchecked {
		if err := checkPublish(&m, currentContent, next, options); err != nil {
			return Plan{}, err
		}
	}
	waves, err := m.nextWaves(target, options)
	if err != nil {
		return Plan{}, err
	}
	if target.Version.Compare(m.Version) < 0 {
		m.beginEpoch(target.Version)
	}
	switch {
	case waves == nil:
		m.setTarget(target, KindPublish, options)
		m.Disowned = false
	case waves == m.Waves || same && m.Waves.IsCanary() && waves.IsCanary():
		m.Force, m.Probation = false, cmp.Or(options.Probation, m.Probation)
	default:
		m.setTarget(target, KindCanary, options)
	}
	if options.Force {
		m.Attempt++
		m.Force = true
	}
	m.setWaves(waves)
	return Plan{Manifest: m}, nil
}

// Offer plans the release of next by `run FILE`. It declines what Publish would refuse,
// but with Watch or Alone it allows a used version and a broken API.
func Offer(current *Release, currentContent *Content, next *Bundle, options Options) (Plan, error) {
	target := next.Target()
	switch {
	case current == nil:
		return first(next, KindRun, options), nil
	case target == current.Target && options.Revocations.Newer(current.revoked):
		m, err := successor(current, options)
		return Plan{Manifest: m}, err
	case target == current.Target:
		return Plan{Unchanged: true}, nil
	case current.RolledBack(target.Version):
		return Plan{Declined: fmt.Sprintf("version %s was rolled back; raise the version to release this file", target.Version)}, nil
	case target.Version.Compare(current.Version) < 0:
		return Plan{Declined: fmt.Sprintf("the fleet has version %s, which is higher than this file's %s", current.Version, target.Version)}, nil
	case current.Waves != nil && !current.Waves.Released(options.Progress):
		return Plan{Declined: fmt.Sprintf("version %s is out as a canary or in waves; end that with `luat-go promote` or `luat-go rollback`", current.Version)}, nil
	}
	m, err := follow(current, next, options)
	if err != nil {
		return Plan{}, err
	}
	if err := checkPublish(&m, currentContent, next, options); err != nil {
		return Plan{Declined: err.Error()}, nil //nolint:nilerr // the node runs on, with the fleet's release
	}
	m.setTarget(target, KindRun, options)
	m.Attempt++
	m.Disowned = false
	return Plan{Manifest: m}, nil
}

func first(next *Bundle, kind Kind, options Options) Plan {
	m := Manifest{
		Format: manifestFormat, App: next.Content.App,
		Generation: options.Revocations.Generation, Revocations: options.Revocations.Raw,
	}
	m.setTarget(next.Target(), kind, options)
	return Plan{Manifest: m}
}

func follow(current *Release, next *Bundle, options Options) (Manifest, error) {
	if current.App != next.Content.App {
		return Manifest{}, fmt.Errorf("this file is the app %q, not %q; check `name` in the app table", next.Content.App, current.App)
	}
	return successor(current, options)
}

func checkPublish(m *Manifest, old *Content, next *Bundle, options Options) error {
	version := next.Content.Version
	if version.Compare(m.Version) < 0 {
		advice := "raise the version, or go back with `luat-go rollback`"
		if m.Disowned {
			advice = "a revoked publisher chose that, so --force replaces it"
		}
		return fmt.Errorf("version %s is lower than the fleet's %s; %s", version, m.Version, advice)
	}
	if err := checkMigrations(old, next.Content); err != nil {
		return err
	}
	// The new code would meet state in the old shape.
	if len(next.Skipped) > 0 && !options.Force {
		return fmt.Errorf("the state would miss a migration (%s); mend that, or use `luat-go publish --force`", next.Skipped[0])
	}
	if options.Force || options.Watch || options.Alone {
		return nil
	}
	if used, ok := m.lastRelease(version); ok && used.Content != next.Hash {
		return fmt.Errorf("version %s is already published with other code; raise the version, or use `luat-go publish --force`", version)
	} else if !ok && slices.Contains(m.Withdrawn, version) {
		return fmt.Errorf("version %s was rolled back; raise the version, or use `luat-go publish --force`", version)
	}
	if err := CheckAPI(cmp.Or(options.Callers, old), next.Content); err != nil {
		return fmt.Errorf("%w, or use `luat-go publish --force`", err)
	}
	return nil
}

// CheckAPI refuses next if it drops a part of old's API within a major version. old may be nil.
func CheckAPI(old, next *Content) error {
	if old == nil || next.Version.Major() > old.Version.Major() {
		return nil
	}
	var breaks []string
	for _, change := range DiffAPI(old.API, next.API) {
		if change.Breaking {
			breaks = append(breaks, change.String())
		}
	}
	if len(breaks) > 0 {
		return fmt.Errorf("version %s %w that run %s (%s); raise the major version", next.Version, ErrBreaksAPI, old.Version, strings.Join(breaks, ", "))
	}
	return nil
}

// checkMigrations lets a key above the old version go, because no node has run it.
func checkMigrations(old, next *Content) error {
	if old == nil {
		return nil
	}
	for _, m := range old.Shared {
		if !slices.ContainsFunc(next.Shared, func(kept SharedMigration) bool { return kept.Map == m.Map && kept.Version == m.Version }) {
			return fmt.Errorf("version %s drops the migration %q of the shared map %q, which says what schema its values have; put it back", next.Version, m.Version, m.Map)
		}
	}
	kept := map[crdt.Version]bool{}
	for _, migration := range next.Migrations {
		kept[migration.Version] = true
	}
	for _, migration := range old.Migrations {
		if key := migration.Version; !kept[key] && key.Core().Compare(old.Version.Core()) <= 0 {
			return fmt.Errorf("version %s drops the migration %q, which a node that was away still needs; put it back, or if it is a mistake, `luat-go rollback` first", next.Version, migration.Version)
		}
	}
	return nil
}
