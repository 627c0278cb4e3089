package home

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"github.com/luat-go/luat-go/internal/trust"
)

const (
	nodesDir    = "nodes"
	nodeKeyFile = "node.key"
	// LocalAddrs probes a lock of its own, or a probe could make Claim think a name taken.
	announcedLock = "listening.lock"
)

// NodeDir is a node's folder, held by one process until Release or its death.
type NodeDir struct {
	Name string
	Dir  string
	Key  ed25519.PrivateKey
	// Numbered says that the host's name was in use.
	Numbered bool

	notice    string
	held      *flock.Flock
	mu        sync.Mutex
	announced *flock.Flock
}

// Claim takes the folder of the node with that name, and makes its key on first use.
// An empty name means the host's name, numbered if in use. Any other name in use is ErrInUse.
func (f *Fleet) Claim(name string) (*NodeDir, error) {
	if name != "" {
		return f.claim(name)
	}
	host := hostName()
	for n := 1; ; n++ {
		if seat, err := f.claim(numbered(host, n)); !errors.Is(err, ErrInUse) {
			if err == nil {
				seat.Numbered = n > 1
			}
			return seat, err
		}
	}
}

func (f *Fleet) claim(name string) (*NodeDir, error) {
	if err := trust.CheckName("node", name); err != nil {
		return nil, err
	}
	dir := f.path(nodesDir, folderName(name))
	if err := os.MkdirAll(dir, dirMode); err != nil {
		return nil, err
	}
	s := &NodeDir{
		Name: name, Dir: dir,
		held:      flock.New(filepath.Join(dir, "lock")),
		announced: flock.New(filepath.Join(dir, announcedLock)),
	}
	free, err := s.held.TryLock()
	// Whoever starts a node just after stopping one means the same node.
	for began := time.Now(); err == nil && !free && s.holderIsStopping() && time.Since(began) < stopWait; free, err = s.held.TryLock() {
		time.Sleep(10 * time.Millisecond)
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot lock %s: %w", dir, err)
	case !free:
		return nil, fmt.Errorf("the node name %q is %w on this machine; stop that node, or give another --name", name, ErrInUse)
	}
	_ = os.Remove(filepath.Join(dir, stoppingFile)) // there is none after a crash or a first start
	if err := s.loadKey(); err != nil {
		return nil, errors.Join(err, s.Release())
	}
	return s, nil
}

func (s *NodeDir) loadKey() error {
	path := filepath.Join(s.Dir, nodeKeyFile)
	seed, err := readSealed(path)
	switch {
	case err == nil && len(seed) == ed25519.SeedSize:
		s.Key = ed25519.NewKeyFromSeed(seed)
		return nil
	case err == nil || errors.Is(err, ErrDamaged):
		// A node key grants nothing by itself, so a new one trusts nobody new.
		s.notice = fmt.Sprintf("the node key %s was damaged; it is kept aside, and this node has a new key and id", path)
	case !errors.Is(err, fs.ErrNotExist):
		return untrusted(path, err)
	}
	return s.NewKey()
}

// Notice tells of a repair that Claim made, or is empty.
func (s *NodeDir) Notice() string { return s.notice }

// NewKey replaces Key, as a node must whose disk was cloned. The old key is kept aside.
func (s *NodeDir) NewKey() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	key := trust.NewKey()
	if err := replaceKeepingOld(filepath.Join(s.Dir, nodeKeyFile), seal(nodeKeyFile, key.Seed())); err != nil {
		return fmt.Errorf("cannot save the node's key: %w", err)
	}
	s.Key = key
	return nil
}

// Announce makes Fleet.LocalAddrs report addrs for as long as the seat is held.
func (s *NodeDir) Announce(addrs []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.held.Locked() {
		return fs.ErrClosed
	}
	if err := writeAddrs(filepath.Join(s.Dir, announcedFile), addrs); err != nil {
		return err
	}
	return s.announced.Lock()
}

// DataDir makes and returns the app's own folder, which outlives updates.
func (s *NodeDir) DataDir(app string) (string, error) {
	dir := filepath.Join(s.Dir, "data", folderName(app))
	return dir, os.MkdirAll(dir, dirMode)
}

const (
	stoppingFile = "stopping"
	stopWait     = 45 * time.Second // more than the longest clean stop
)

// Stopping makes a Claim of this seat wait for its Release.
func (s *NodeDir) Stopping() {
	_ = os.WriteFile(filepath.Join(s.Dir, stoppingFile), nil, 0o600) // without it, Claim only does not wait
}

func (s *NodeDir) holderIsStopping() bool {
	_, err := os.Stat(filepath.Join(s.Dir, stoppingFile))
	return err == nil
}

// Release gives up the seat. A second call does nothing.
func (s *NodeDir) Release() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return errors.Join(s.announced.Close(), s.held.Close())
}
