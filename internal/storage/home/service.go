package home

import (
	"os"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
)

// ServiceInvite names the invite of a node that runs on the owner's machine without the owner key.
// The owner's own grant would not do: the app can read what its node uses, and that one cannot be revoked.
const ServiceInvite = "owner-service"

// PrepareService lets a node start with the returned paths hidden from it. Those hold the home's owner keys and invites.
func (f *Fleet) PrepareService(role trust.Role) (hide []string, err error) {
	fleets, _ := f.home.Fleets() // One that cannot be read has no key to give away.
	for _, other := range fleets {
		if other.owner != nil && other.ID() != f.ID() {
			hide = append(hide, other.dir)
		}
	}
	if f.owner == nil {
		return hide, nil
	}
	// Another unit of this home may need to publish.
	if held, err := readToken(f.path(membershipFile)); err == nil && held.Grant.Name == ServiceInvite {
		revoked, err := f.Revocations()
		if err != nil {
			return nil, err
		}
		if !revoked.Has(held.Grant.ID) {
			role = max(role, held.Grant.Role)
		}
	}
	invite, err := f.Invite(ServiceInvite, role, nil)
	if err != nil {
		return nil, err
	}
	err = f.home.locked(func() error { return writeDurably(f.path(membershipFile), []byte(invite.Token()+"\n")) })
	return append(hide, f.path(ownerFile), f.path(invitesDir)), err
}

// ownerKeyIsHidden recognises what systemd mounts over a path: an empty file that has no permissions.
func (f *Fleet) ownerKeyIsHidden() bool {
	info, err := os.Stat(f.path(ownerFile))
	return err == nil && info.Size() == 0 && info.Mode().Perm() == 0
}

// SaveServiceSecret keeps text in a file that only this user can read, and returns its path.
func (f *Fleet) SaveServiceSecret(text string) (string, error) {
	// Each text has its own file, since a home may have several units. The hash is keyed, or the name would give a password away.
	path := f.path("service-" + blob.Sum(append(f.membership.Key.Seed(), text...)).Short() + ".env")
	return path, f.home.locked(func() error { return writeDurably(path, []byte(text)) })
}
