package home

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	ownerFile       = "owner.key"
	membershipFile  = "membership.key"
	revocationsFile = "revocations"
	offersDir       = "offers"
)

// Fleet is a home's part in one fleet. It is safe for concurrent use.
type Fleet struct {
	home       *Home
	dir        string
	membership *trust.Membership
	owner      *trust.Owner // nil on any other machine, and where the key is hidden
	hidden     bool
}

func (h *Home) load(id string) (*Fleet, error) {
	f := &Fleet{home: h, dir: filepath.Join(h.fleetsDir(), id)}
	file, err := ownerFile, f.loadOwner()
	f.hidden = f.ownerKeyIsHidden()
	if errors.Is(err, fs.ErrNotExist) || f.hidden {
		f.owner = nil
		file = membershipFile
		f.membership, err = readToken(f.path(file))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, untrusted(f.path(membershipFile)+" (or, for the fleet's owner, "+ownerFile+")", err)
	}
	if err == nil && f.ID() != id {
		err = ErrDamaged
	}
	if err != nil {
		return nil, untrusted(f.path(file), err)
	}
	return f, nil
}

func (f *Fleet) loadOwner() error {
	content, err := readSealed(f.path(ownerFile))
	if err != nil {
		return err
	}
	if len(content) <= ed25519.SeedSize {
		return ErrDamaged
	}
	key := ed25519.NewKeyFromSeed(content[:ed25519.SeedSize])
	fleet := trust.Fleet{Name: string(content[ed25519.SeedSize:]), Owner: key.Public().(ed25519.PublicKey)}
	f.owner = &trust.Owner{Fleet: fleet, Key: key}
	f.membership = f.owner.Membership()
	return nil
}

func readToken(path string) (*trust.Membership, error) {
	text, err := readFile(path)
	if err != nil {
		return nil, err
	}
	m, err := trust.ParseToken(string(text))
	if err != nil {
		return nil, damagedUnlessNewer(err)
	}
	return m, nil
}

func damagedUnlessNewer(err error) error {
	if errors.Is(err, trust.ErrNewerFormat) {
		return trust.ErrNewerFormat
	}
	return ErrDamaged
}

// untrusted explains why a trust file cannot be used.
func untrusted(path string, cause error) error {
	if errors.Is(cause, ErrDamaged) || errors.Is(cause, fs.ErrNotExist) {
		return fmt.Errorf("%s is %w, so this machine cannot tell whom to trust; "+
			"restore it from a backup, join again with `luat-go join TOKEN`, or start afresh with `luat-go fleet new`", path, ErrDamaged)
	}
	return fmt.Errorf("cannot read %s: %w", path, cause)
}

func (f *Fleet) path(names ...string) string { return filepath.Join(f.dir, filepath.Join(names...)) }

// ID returns the fleet's id.
func (f *Fleet) ID() string { return f.membership.Fleet.ID() }

// Name returns the fleet's name, which need not be unique.
func (f *Fleet) Name() string { return f.membership.Fleet.Name }

// Membership returns this home's membership, as it was when f was read. Do not change it.
func (f *Fleet) Membership() *trust.Membership { return f.membership }

// Founded reports whether this is the owner's machine, even if the key is hidden.
func (f *Fleet) Founded() bool { return f.owner != nil || f.hidden }

// Owner returns the owner key, if this home holds it.
func (f *Fleet) Owner() (*trust.Owner, error) {
	if f.owner == nil {
		return nil, fmt.Errorf("only the fleet's owner may do this; run the command on the machine that made the fleet %q", f.Name())
	}
	return f.owner, nil
}

// Revocations returns the newest list that was saved. A missing or damaged file is ErrDamaged.
func (f *Fleet) Revocations() (trust.Revocations, error) {
	path := f.path(revocationsFile)
	raw, err := readSealed(path)
	if err != nil {
		return trust.Revocations{}, untrusted(path, err)
	}
	revocations, err := f.membership.Fleet.ParseRevocations(raw)
	if err != nil {
		return trust.Revocations{}, untrusted(path, damagedUnlessNewer(err))
	}
	return revocations, nil
}

// SaveRevocations saves the list, unless the saved one is as new.
func (f *Fleet) SaveRevocations(revocations trust.Revocations) error {
	revocations, err := f.membership.Fleet.ParseRevocations(revocations.Raw)
	if err != nil {
		return fmt.Errorf("refused a list of revocations: %w", err)
	}
	return f.home.locked(func() error {
		saved, err := f.Revocations()
		if err != nil || !revocations.Newer(saved) {
			return err
		}
		return writeDurably(f.path(revocationsFile), seal(revocationsFile, revocations.Raw))
	})
}

// LastOffer returns what SaveLastOffer saved for the app, if anything.
func (f *Fleet) LastOffer(app string) (blob.Hash, bool) {
	data, _ := readFile(f.path(offersDir, folderName(app))) // What cannot be read does not unseal.
	content, err := unseal(offersDir, data)
	if err != nil || len(content) != len(blob.Hash{}) {
		return blob.Hash{}, false
	}
	return blob.Hash(content), true
}

// SaveLastOffer records the content that this home last published for the app.
func (f *Fleet) SaveLastOffer(app string, content blob.Hash) error {
	if last, ok := f.LastOffer(app); ok && last == content {
		return nil
	}
	return f.home.locked(func() error {
		if err := os.MkdirAll(f.path(offersDir), dirMode); err != nil {
			return err
		}
		return writeDurably(f.path(offersDir, folderName(app)), seal(offersDir, content[:]))
	})
}
