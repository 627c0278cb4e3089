// Package catalog is what a node or a command knows to be signed: the App CRDT of
// each app, and the owner's revocations.
package catalog

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/trust"
)

// ErrRevokedSigner is the error for a release whose publisher has been revoked.
var ErrRevokedSigner = errors.New("its publisher has been revoked")

// Catalog is safe for concurrent use.
type Catalog struct {
	fleet    trust.Fleet
	verified atomic.Pointer[release.Release] // the last: an upload is checked, and then merged

	mu          sync.Mutex
	revocations trust.Revocations
	apps        map[string]crdt.App[*release.Release]
}

// New returns a catalog that knows no release.
func New(fleet trust.Fleet, revocations trust.Revocations) *Catalog {
	return &Catalog{fleet: fleet.Remembering(), revocations: revocations, apps: map[string]crdt.App[*release.Release]{}}
}

// Learnt is what was new in an announcement.
type Learnt struct {
	Releases []*release.Release
	Revoked  bool
	// Pressing says that other nodes must hear this before any message that follows from it. That
	// is so for all but a release with the generation, epoch and major version of the one before.
	Pressing bool
}

// Any reports whether anything was new.
func (l Learnt) Any() bool { return l.Revoked || len(l.Releases) > 0 }

// Merge verifies an announcement and takes in what outranks what is known. The error tells of the parts that it refused.
func (c *Catalog) Merge(announcement Announcement) (learnt Learnt, refusals error) {
	known := c.Announcement() // what is in it needs no second check of its signature
	if len(announcement.Revocations) > 0 && !bytes.Equal(announcement.Revocations, known.Revocations) {
		revocations, err := c.fleet.ParseRevocations(announcement.Revocations)
		if err != nil {
			refusals = fmt.Errorf("a list of revocations: %w", err)
		}
		learnt.Revoked = err == nil && c.revoke(revocations)
	}
	var trusted []*release.Release
	for _, raw := range announcement.Releases {
		if slices.ContainsFunc(known.Releases, func(held []byte) bool { return bytes.Equal(held, raw) }) {
			continue
		}
		r, err := c.verify(raw)
		if err != nil {
			refusals = errors.Join(refusals, err)
			continue
		}
		learnt.Revoked = c.revoke(r.Revoked()) || learnt.Revoked
		if c.Revoked(r.Signer.ID) {
			refusals = errors.Join(refusals, fmt.Errorf("%s %v: %w", r.App, r.Version, ErrRevokedSigner))
		} else {
			trusted = append(trusted, r)
		}
	}
	// All at once: a new node that saw one of several apps alone would take it for the fleet's only one.
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range trusted {
		if before := c.apps[r.App].Code; c.keep(r) {
			learnt.Releases = append(learnt.Releases, r)
			learnt.Pressing = learnt.Pressing || before == nil ||
				before.Generation != r.Generation || before.Epoch != r.Epoch || before.Version.Major() != r.Version.Major()
		}
	}
	learnt.Pressing = learnt.Pressing || learnt.Revoked
	return learnt, refusals
}

// Check verifies a release as Merge does, and takes nothing in.
func (c *Catalog) Check(raw []byte) (*release.Release, error) {
	r, err := c.verify(raw)
	if err == nil && c.Revoked(r.Signer.ID) {
		err = fmt.Errorf("%s %v: %w", r.App, r.Version, ErrRevokedSigner)
	}
	return r, err
}

func (c *Catalog) verify(raw []byte) (*release.Release, error) {
	if last := c.verified.Load(); last != nil && bytes.Equal(last.Raw, raw) {
		return last, nil
	}
	r, err := release.Verify(raw, c.fleet)
	if err == nil {
		c.verified.Store(r)
	}
	return r, err
}

// Keep merges a verified release without asking who signed it, and reports whether it won.
func (c *Catalog) Keep(r *release.Release) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.keep(r)
}

func (c *Catalog) keep(r *release.Release) bool {
	app := c.apps[r.App]
	won := app.Merge(crdt.App[*release.Release]{Order: r.Order(), Code: r})
	if won {
		c.apps[r.App] = app
	}
	return won
}

func (c *Catalog) revoke(revocations trust.Revocations) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	newer := revocations.Newer(c.revocations)
	if newer {
		c.revocations = revocations
	}
	return newer
}

// Revocations returns the newest list known.
func (c *Catalog) Revocations() trust.Revocations {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.revocations
}

// Revoked reports whether the owner has revoked a grant.
func (c *Catalog) Revoked(grantID string) bool { return c.Revocations().Has(grantID) }

// Release returns the newest release of an app, or nil. Its signer may have been revoked since.
func (c *Catalog) Release(app string) *release.Release {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.apps[app].Code
}

// Apps returns the names of the known apps, in order.
func (c *Catalog) Apps() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Sorted(maps.Keys(c.apps))
}

// Announcement returns all that the catalog knows.
func (c *Catalog) Announcement() Announcement {
	announcement := Announcement{Revocations: c.Revocations().Raw}
	for _, app := range c.Apps() {
		announcement.Releases = append(announcement.Releases, c.Release(app).Raw)
	}
	return announcement
}
