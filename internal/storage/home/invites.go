package home

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	invitesDir   = "invites"
	inviteSuffix = ".key"
)

// Invite returns a membership that carries addrs, and records it under its name.
// An empty name means the first free one of invite-1, invite-2 and so on. A name in
// use gives the same grant again, unless that is revoked or has another role.
func (f *Fleet) Invite(name string, role trust.Role, addrs []string) (invite *trust.Membership, err error) {
	if _, err := f.Owner(); err != nil {
		return nil, err
	}
	if name == trust.OwnerName {
		return nil, fmt.Errorf("the name %q stands for this machine; give the invite another", name)
	}
	if name != "" {
		if err := trust.CheckName("invite", name); err != nil {
			return nil, err
		}
	}
	err = f.home.locked(func() error {
		invite, err = f.invite(name, role)
		return err
	})
	if err != nil {
		return nil, err
	}
	invite.Addrs = slices.Clone(addrs)
	return invite, nil
}

func (f *Fleet) invite(name string, role trust.Role) (*trust.Membership, error) {
	invites, err := f.invites()
	if err != nil {
		return nil, err
	}
	taken := map[string]bool{}
	for _, invite := range invites {
		taken[invite.Grant.Name] = true
		if invite.Grant.Name != name || invite.Grant.Role != role {
			continue
		}
		// Only a name in use needs the list, so an owner whose list is damaged can still make the token that repairs it.
		revoked, err := f.Revocations()
		if err != nil {
			return nil, err
		}
		if !revoked.Has(invite.Grant.ID) {
			return invite, nil
		}
	}
	for n := 1; name == ""; n++ {
		if free := fmt.Sprintf("invite-%d", n); !taken[free] {
			name = free
		}
	}
	if err := os.MkdirAll(f.path(invitesDir), dirMode); err != nil {
		return nil, err
	}
	invite := f.owner.Invite(name, role)
	return invite, writeDurably(f.path(invitesDir, invite.Grant.ID+inviteSuffix), []byte(invite.Token()+"\n"))
}

func (f *Fleet) invites() ([]*trust.Membership, error) {
	entries, err := os.ReadDir(f.path(invitesDir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var invites []*trust.Membership
	for _, entry := range entries {
		if id, ok := strings.CutSuffix(entry.Name(), inviteSuffix); !ok || !trust.IsID(id) {
			continue
		}
		path := f.path(invitesDir, entry.Name())
		invite, err := readToken(path)
		if errors.Is(err, ErrDamaged) {
			return nil, fmt.Errorf("the invite %s is %w; put its token back in that file, or delete the file to forget the invite", path, err)
		}
		if err != nil {
			return nil, untrusted(path, err)
		}
		invites = append(invites, invite)
	}
	return invites, nil
}

// GrantIDs returns the id of every grant made under that name, the revoked ones too. It fails if there is none.
func (f *Fleet) GrantIDs(name string) ([]string, error) {
	grants, err := f.Grants()
	var ids, names []string
	for _, grant := range grants {
		names = append(names, grant.Name)
		if grant.Name == name {
			ids = append(ids, grant.ID)
		}
	}
	if err != nil || len(ids) > 0 {
		return ids, err
	}
	slices.Sort(names)
	return nil, fmt.Errorf("no invite is named %q%s", name, cmp.Or(nearest.Hint(name, slices.Compact(names)), "; this fleet has none yet"))
}

// Grants returns the grant of every invite, the revoked ones too.
func (f *Fleet) Grants() ([]trust.Grant, error) {
	if _, err := f.Owner(); err != nil {
		return nil, err
	}
	invites, err := f.invites()
	grants := make([]trust.Grant, len(invites))
	for i, invite := range invites {
		grants[i] = invite.Grant
	}
	return grants, err
}
