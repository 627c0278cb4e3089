package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/trust"
)

// NewFleet makes a fleet that this home owns, and makes it current.
// An empty name means the host's name, numbered if a fleet has it.
func (h *Home) NewFleet(name string) (fleet *Fleet, err error) {
	if name != "" {
		if err := trust.CheckName("fleet", name); err != nil {
			return nil, err
		}
	}
	err = h.locked(func() error {
		fleet, err = h.newFleet(name)
		return err
	})
	return fleet, err
}

// FleetOrNew returns the current fleet, and makes one if the home has never had any.
// made is true for the one caller that made it.
func (h *Home) FleetOrNew() (fleet *Fleet, made bool, err error) {
	fleet, err = h.current()
	if !errors.Is(err, ErrNoFleet) {
		return fleet, false, err
	}
	err = h.locked(func() error {
		fleet, err = h.current()
		if errors.Is(err, ErrNoFleet) {
			fleet, err = h.newFleet("")
			made = err == nil
		}
		return err
	})
	return fleet, made, err
}

func (h *Home) newFleet(name string) (*Fleet, error) {
	fleets, _ := h.Fleets() // A damaged fleet must not prevent starting afresh on purpose.
	taken := func(name string) bool {
		return slices.ContainsFunc(fleets, func(f *Fleet) bool { return f.Name() == name })
	}
	if taken(name) {
		return nil, fmt.Errorf("there is a fleet named %q already; choose another name, or pick it with `luat-go fleet use`", name)
	}
	for n := 1; name == "" || taken(name); n++ {
		name = numbered(hostName(), n)
	}
	owner, err := trust.NewFleet(name)
	if err != nil {
		return nil, err
	}
	if err := h.create(owner.ID(), ownerFile, seal(ownerFile, append(owner.Key.Seed(), name...))); err != nil {
		return nil, err
	}
	return h.loadAsCurrent(owner.ID())
}

func (h *Home) loadAsCurrent(id string) (*Fleet, error) {
	if err := h.makeCurrent(id); err != nil {
		return nil, err
	}
	return h.load(id)
}

// create fills a fleet's folder under another name, and then moves it into place.
func (h *Home) create(id, keyFile string, key []byte) error {
	draft, dir := filepath.Join(h.fleetsDir(), "new"+draftSuffix), filepath.Join(h.fleetsDir(), id)
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	defer os.RemoveAll(draft)
	keyPath, revocationsPath := filepath.Join(draft, keyFile), filepath.Join(draft, revocationsFile)
	if err := os.Mkdir(draft, dirMode); err != nil {
		return err
	}
	if err := os.WriteFile(keyPath, key, fileMode); err != nil {
		return err
	}
	if err := os.WriteFile(revocationsPath, seal(revocationsFile, nil), fileMode); err != nil {
		return err
	}
	if err := durable.Sync(keyPath, revocationsPath, draft); err != nil {
		return err
	}
	_ = os.Remove(dir) // Succeeds only on an empty folder.
	if err := os.Rename(draft, dir); err != nil {
		return err
	}
	return durable.Sync(h.fleetsDir(), h.dir)
}

// Join makes this home part of the membership's fleet, and makes that fleet current.
//
// If the home is in the fleet already, the new membership takes over, unless it
// is revoked, or the home is the owner, or that would demote a publisher who is
// not revoked. Damaged trust files are kept aside and made anew.
func (h *Home) Join(m *trust.Membership) (*Fleet, error) { return h.joinAsCurrent(m, false) }

// JoinAs is Join, but it does demote a publisher: one who is revoked cannot learn so from the nodes that refuse it.
func (h *Home) JoinAs(m *trust.Membership) (*Fleet, error) { return h.joinAsCurrent(m, true) }

func (h *Home) joinAsCurrent(m *trust.Membership, demote bool) (fleet *Fleet, err error) {
	err = h.locked(func() error {
		if err := h.join(m, demote); err != nil {
			return err
		}
		fleet, err = h.loadAsCurrent(m.Fleet.ID())
		return err
	})
	return fleet, err
}

func (h *Home) join(m *trust.Membership, demote bool) error {
	id, token := m.Fleet.ID(), []byte(m.Token()+"\n")
	ids, err := h.fleetIDs()
	if err != nil {
		return err
	}
	if !slices.Contains(ids, id) {
		return h.create(id, membershipFile, token)
	}
	held, err := h.load(id)
	if err != nil && !errors.Is(err, ErrDamaged) {
		return err
	}
	joined := &Fleet{home: h, dir: filepath.Join(h.fleetsDir(), id), membership: m}
	revoked, err := joined.Revocations()
	if errors.Is(err, ErrDamaged) {
		// The list comes back from the first peer.
		err = replaceKeepingOld(joined.path(revocationsFile), seal(revocationsFile, nil))
	}
	switch {
	case err != nil:
		return err
	case held != nil && held.outranks(m, revoked, demote):
		held.noteInviter(m.Addrs)
		return nil
	case revoked.Has(m.Grant.ID):
		return ErrRevoked
	}
	if err := replaceKeepingOld(joined.path(membershipFile), token); err != nil {
		return err
	}
	// An owner key that is still here is a damaged one.
	ownerPath := joined.path(ownerFile)
	damaged, err := readFile(ownerPath)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return os.Rename(ownerPath, asideName(ownerPath, damaged))
}

// outranks reports whether f's membership is to be kept in place of other.
func (f *Fleet) outranks(other *trust.Membership, revoked trust.Revocations, demote bool) bool {
	held := f.membership.Grant
	switch {
	case f.Founded():
		return true
	case revoked.Has(held.ID):
		return false
	}
	demotes := held.Role == trust.Publisher && other.Grant.Role != trust.Publisher
	return demotes && !demote || held.ID == other.Grant.ID || revoked.Has(other.Grant.ID)
}
