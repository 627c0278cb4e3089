// Package home keeps a machine's fleets, keys and node folders.
//
//	current                     the id of the fleet that commands use
//	fleets/ID/owner.key         on the owner's machine, or else
//	fleets/ID/membership.key    the token that this machine joined with, or that its service uses
//	fleets/ID/revocations
//	fleets/ID/invites/GRANT.key
//	fleets/ID/nodes/NAME/       a node's key, store and app data
//
// Any number of processes may share a home. A fleet's folder appears whole or not
// at all, so a file that is missing from one is damage, and never a first start.
package home

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/gofrs/flock"

	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/trust"
)

var (
	// ErrNoFleet means that the home has no fleet, or none of the name asked for.
	ErrNoFleet = errors.New("no fleet")
	// ErrDamaged means that a file which decides whom to trust is missing or cannot be right.
	ErrDamaged = errors.New("missing or damaged")
	// ErrRevoked means that the owner has revoked a token.
	ErrRevoked = errors.New("the token has been revoked; ask the fleet's owner for a new one")
	// ErrInUse means that a node of that name runs from this home.
	ErrInUse = errors.New("in use")
)

const fleetsDir = "fleets"

// Home is the folder that --home names.
type Home struct{ dir string }

// Open returns the home at dir, and creates nothing. An empty dir means
// LUAT_HOME, or else the system's usual place for a user's program data.
func Open(dir string) (*Home, error) {
	dir = cmp.Or(dir, os.Getenv("LUAT_HOME"))
	if dir == "" {
		base, err := userDataDir()
		if err != nil {
			return nil, fmt.Errorf("cannot choose a folder for keys and state (%w); give --home or set LUAT_HOME", err)
		}
		dir = filepath.Join(base, "luat-go")
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("the home %s is a file; give --home a folder", dir)
	}
	return &Home{dir: dir}, nil
}

func userDataDir() (string, error) {
	switch runtime.GOOS {
	case "windows":
		return os.UserCacheDir() // LocalAppData: a node's key must not roam to other machines.
	case "darwin":
		return os.UserConfigDir()
	}
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return dir, nil
	}
	dir, err := os.UserHomeDir()
	return filepath.Join(dir, ".local", "share"), err
}

// Holds reports whether a path, written with slashes, leads into a fleet's folder of some home.
func Holds(path string) bool {
	steps := strings.Split(path, "/")
	for i := 1; i < len(steps)-1; i++ {
		if steps[i-1] == fleetsDir && trust.IsID(steps[i]) {
			return true
		}
	}
	return false
}

// Dir returns the home's absolute path.
func (h *Home) Dir() string { return h.dir }

func (h *Home) fleetsDir() string   { return filepath.Join(h.dir, fleetsDir) }
func (h *Home) currentFile() string { return filepath.Join(h.dir, "current") }

// locked runs change while no other process or goroutine changes the home.
func (h *Home) locked(change func() error) error {
	if err := os.MkdirAll(h.fleetsDir(), dirMode); err != nil {
		return fmt.Errorf("cannot use the home %s (%w); give --home a folder that you can write to", h.dir, err)
	}
	lock := flock.New(filepath.Join(h.dir, "lock"))
	if err := lock.Lock(); err != nil {
		return fmt.Errorf("cannot lock the home %s (%w); give --home a folder that you can write to", h.dir, err)
	}
	defer lock.Close()
	return change()
}

// fleetIDs lists the folders that hold, or once held, a fleet.
func (h *Home) fleetIDs() ([]string, error) {
	entries, err := os.ReadDir(h.fleetsDir())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var ids []string
	for _, entry := range entries {
		if !trust.IsID(entry.Name()) {
			continue
		}
		if files, err := os.ReadDir(filepath.Join(h.fleetsDir(), entry.Name())); err != nil || len(files) > 0 {
			ids = append(ids, entry.Name())
		}
	}
	return ids, nil
}

// Fleets returns the fleets that can be read, by name. The error tells of those that cannot.
func (h *Home) Fleets() ([]*Fleet, error) {
	ids, err := h.fleetIDs()
	var fleets []*Fleet
	for _, id := range ids {
		if fleet, failure := h.load(id); failure != nil {
			err = errors.Join(err, failure)
		} else {
			fleets = append(fleets, fleet)
		}
	}
	slices.SortStableFunc(fleets, func(a, b *Fleet) int { return strings.Compare(a.Name(), b.Name()) })
	return fleets, err
}

// Fleet returns the fleet with that name or id, or the current one for "".
// The error is ErrNoFleet only if no damaged fleet could be the one meant.
func (h *Home) Fleet(nameOrID string) (*Fleet, error) {
	if nameOrID == "" {
		return h.current()
	}
	fleets, err := h.Fleets()
	var named []*Fleet
	var names []string
	for _, fleet := range fleets {
		names = append(names, fleet.Name())
		if fleet.ID() == nameOrID {
			return fleet, nil
		}
		if fleet.Name() == nameOrID {
			named = append(named, fleet)
		}
	}
	switch {
	case len(named) == 1:
		return named[0], nil
	case len(named) > 1:
		return nil, fmt.Errorf("%d fleets are named %q; give an id from `luat-go fleet list`", len(named), nameOrID)
	case err != nil:
		return nil, err
	}
	return nil, fmt.Errorf("%w is named %q in %s%s", ErrNoFleet, nameOrID, h.dir, cmp.Or(nearest.Hint(nameOrID, names), "; see `luat-go fleet list`"))
}

func (h *Home) current() (*Fleet, error) {
	if id := h.currentID(); id != "" {
		return h.load(id)
	}
	ids, err := h.fleetIDs()
	switch {
	case err != nil:
		return nil, err
	case len(ids) == 0:
		return nil, fmt.Errorf("%w in %s yet; start one with `luat-go run FILE`, or join one with `luat-go join TOKEN`", ErrNoFleet, h.dir)
	case len(ids) > 1:
		return nil, fmt.Errorf("%s is %w, and there are several fleets; pick one with `luat-go fleet use NAME`", h.currentFile(), ErrDamaged)
	}
	return h.load(ids[0])
}

func (h *Home) currentID() string {
	text, _ := readFile(h.currentFile()) // Without it, current picks the only fleet or asks.
	if id := strings.TrimSpace(string(text)); trust.IsID(id) {
		return id
	}
	return ""
}

// Use makes the fleet with that name or id the current one.
func (h *Home) Use(nameOrID string) (*Fleet, error) {
	fleet, err := h.Fleet(nameOrID)
	if err != nil {
		return nil, err
	}
	return fleet, h.locked(func() error { return h.makeCurrent(fleet.ID()) })
}

func (h *Home) makeCurrent(id string) error {
	if h.currentID() == id {
		return nil
	}
	// The only fleet is current without the file, so that needs no sync.
	ids, _ := h.fleetIDs()
	return replace(h.currentFile(), []byte(id+"\n"), len(ids) != 1)
}

// hostName returns the host's name without its domain, with room left for a number.
func hostName() string {
	name, _ := os.Hostname()
	name, _, _ = strings.Cut(name, ".")
	name = strings.ToValidUTF8(name[:min(len(name), trust.MaxName-8)], "")
	if trust.CheckName("host", name) != nil {
		return "luat"
	}
	return name
}

// numbered gives base, base-2, base-3 and so on.
func numbered(base string, n int) string {
	if n == 1 {
		return base
	}
	return fmt.Sprintf("%s-%d", base, n)
}
