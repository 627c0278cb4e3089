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
	nodesDir     = "nodes"
	nodeKeyFile  = "node.key"
	dataDir      = "data"
	sourceFile   = "source"
	stoppingFile = "stopping"
	stopWait     = 45 * time.Second // more than the longest clean stop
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

	fleet     string
	notice    string
	held      *flock.Flock // nil if it is borrowed
	mu        sync.Mutex
	released  bool
	announced *flock.Flock
}

// Claim takes the folder of the node with that name, and makes its key on first use. An empty name means the host's
// name, numbered if in use; such a node keeps its folder when the host is renamed. Any other name in use is ErrInUse.
func (f *Fleet) Claim(name string) (*NodeDir, error) {
	if name == "" {
		return f.claimUnnamed(hostName())
	}
	if err := trust.CheckName("node", name); err != nil {
		return nil, err
	}
	folder := f.nodeFolders().named(name)
	d, err := f.claim(folder, name)
	if err == nil && d.naming().Name != name {
		d.saveNaming(naming{Name: name})
	}
	return d, err
}

func (f *Fleet) claimUnnamed(host string) (*NodeDir, error) {
	folders := f.nodeFolders()
	for n := 1; ; n++ {
		name := numbered(host, n)
		d, err := f.claim(folders.unnamed(name, n, f.Name()), name)
		if err == nil {
			d.Numbered = n > 1
			d.saveNaming(naming{Name: name, Number: n})
		}
		if !errors.Is(err, ErrInUse) {
			return d, err
		}
	}
}

func (f *Fleet) claim(folder, name string) (*NodeDir, error) {
	dir := f.path(nodesDir, folder)
	if err := os.MkdirAll(dir, dirMode); err != nil {
		return nil, err
	}
	d := &NodeDir{
		Name: name, Dir: dir, fleet: f.ID(),
		held:      flock.New(filepath.Join(dir, "lock")),
		announced: flock.New(filepath.Join(dir, announcedLock)),
	}
	free, err := d.held.TryLock()
	// Whoever starts a node just after stopping one means the same node.
	for began := time.Now(); err == nil && !free && d.holderIsStopping() && time.Since(began) < stopWait; {
		time.Sleep(10 * time.Millisecond)
		free, err = d.held.TryLock()
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot lock %s: %w", dir, err)
	case !free:
		return nil, fmt.Errorf("the node name %q is %w on this machine; stop that node, or give another --name", name, ErrInUse)
	}
	return d.open()
}

func (d *NodeDir) open() (*NodeDir, error) {
	_ = os.Remove(filepath.Join(d.Dir, stoppingFile)) // there is none after a crash or a first start
	if err := d.loadKey(); err != nil {
		return nil, errors.Join(err, d.Release())
	}
	return d, nil
}

func (d *NodeDir) loadKey() error {
	path := filepath.Join(d.Dir, nodeKeyFile)
	seed, err := readSealed(path)
	switch {
	case err == nil && len(seed) == ed25519.SeedSize:
		d.Key = ed25519.NewKeyFromSeed(seed)
		return nil
	case err == nil || errors.Is(err, ErrDamaged):
		// A node key grants nothing by itself, so a new one trusts nobody new.
		d.notice = fmt.Sprintf("the node key %s was damaged; it is kept aside, and this node has a new key and id", path)
	case !errors.Is(err, fs.ErrNotExist):
		return untrusted(path, err)
	}
	return d.NewKey()
}

// Notice tells of a repair that Claim made, or is empty.
func (d *NodeDir) Notice() string { return d.notice }

// NewKey replaces Key, as a node must whose disk was cloned. The old key is kept aside.
func (d *NodeDir) NewKey() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	key := trust.NewKey()
	if err := replaceKeepingOld(filepath.Join(d.Dir, nodeKeyFile), seal(nodeKeyFile, key.Seed())); err != nil {
		return fmt.Errorf("cannot save the node's key: %w", err)
	}
	d.Key = key
	return nil
}

// Announce makes Fleet.LocalAddrs report addrs for as long as the folder is held.
func (d *NodeDir) Announce(addrs []string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.released {
		return fs.ErrClosed
	}
	if err := writeAddrs(filepath.Join(d.Dir, announcedFile), addrs); err != nil {
		return err
	}
	return d.announced.Lock()
}

// DataDir makes and returns the app's own folder, which outlives updates.
func (d *NodeDir) DataDir(app string) (string, error) {
	dir := filepath.Join(d.Dir, dataDir, folderName(app))
	return dir, os.MkdirAll(dir, dirMode)
}

// HasRun reports whether the node has ever had an app.
func (d *NodeDir) HasRun() bool { return hasRun(d.Dir) }

func hasRun(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, dataDir))
	return err == nil
}

// Source returns the path that SaveSource saved, or "".
func (d *NodeDir) Source() string {
	path, _ := readSealed(filepath.Join(d.Dir, sourceFile)) // what cannot be read was not saved
	return string(path)
}

// SaveSource notes the file that the node was started with.
func (d *NodeDir) SaveSource(path string) error {
	if d.Source() == path {
		return nil
	}
	return writeDurably(filepath.Join(d.Dir, sourceFile), seal(sourceFile, []byte(path)))
}

// Stopping makes a Claim of this folder wait for its Release.
func (d *NodeDir) Stopping() {
	_ = os.WriteFile(filepath.Join(d.Dir, stoppingFile), nil, fileMode) // without it, Claim only does not wait
}

func (d *NodeDir) holderIsStopping() bool {
	_, err := os.Stat(filepath.Join(d.Dir, stoppingFile))
	return err == nil
}

// Release gives up the folder. A second call does nothing.
func (d *NodeDir) Release() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.released = true
	if d.announced.Locked() {
		// ext4 writes a file out at once if it replaces another, which the next start would wait for.
		_ = os.Remove(filepath.Join(d.Dir, announcedFile))
	}
	if d.held == nil {
		return d.announced.Close()
	}
	return errors.Join(d.announced.Close(), d.held.Close())
}
