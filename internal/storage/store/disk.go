package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	bolt "go.etcd.io/bbolt"

	"github.com/luat-go/luat-go/internal/storage/durable"
)

// What a store's folder holds. The folder may hold other things too.
const (
	databaseFile = "store.db"         // records and small blobs
	valuesDir    = "values"           // large values of records
	blobsDir     = "blobs"            // large blobs
	partialsDir  = "partials"         // large blobs being written
	marksDir     = "marks"            // a file each
	checkoutsDir = "checkouts"        // a tree for each blob that is used as a file
	damageMarker = "store.db.damaged" // empty; tells the next Open of damage that only a write met
	damagedDir   = "damaged"          // 1 is the latest
)

const (
	dirMode      = 0o700
	fileMode     = 0o600
	readOnlyMode = 0o400
	draftSuffix  = ".tmp"
	maxDamaged   = 3
)

// disk is the backend of Open: one bbolt file, and plain files for whatever is large.
type disk struct {
	dir string
	db  *database
	// values keeps the file of a large value in place while it is read.
	values sync.RWMutex
	// dirSynced is whether the database's name is known to be durable.
	dirSynced bool
}

// Open opens the store in dir, or makes one. A damaged store is kept aside and
// replaced by one with no records, and Notice says so. One in a newer format is
// left as it is, with ErrNewerFormat. Only one process at a time may open a folder.
func Open(dir string) (Store, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	d := &disk{dir: dir}
	notice := ""
	err = d.attach()
	if errors.Is(err, ErrDamaged) {
		notice = fmt.Sprintf("the store %s is %v; it is kept in %s, and this node starts again without its saved state",
			d.path(databaseFile), err, d.damagedPath(1))
		if err = d.setAside(); err == nil {
			err = d.attach()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the store %s: %w", d.path(databaseFile), err)
	}
	d.sweepValues()
	d.sweepImports()
	s := newCore(d, d.path(checkoutsDir))
	s.notice = notice
	return s, nil
}

func (d *disk) path(names ...string) string { return filepath.Join(d.dir, filepath.Join(names...)) }

func (d *disk) attach() (err error) {
	path := d.path(databaseFile)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(d.dir, dirMode); err != nil {
			return err
		}
		if err := createDatabase(path); err != nil {
			return err
		}
	}
	if _, err := os.Lstat(d.path(damageMarker)); err == nil {
		return damage("a write to it failed")
	}
	if d.db, err = openDatabase(path); err != nil {
		return err
	}
	if err := d.db.check(d.checkRecord); err != nil {
		_ = d.db.close()
		return err
	}
	return nil
}

// update runs a transaction. Damage that Open did not find must not fail every write for good.
func (d *disk) update(write func(records, blobs *bolt.Bucket) error) error {
	err := d.db.update(write)
	if errors.Is(err, ErrDamaged) && os.WriteFile(d.path(damageMarker), nil, fileMode) == nil {
		return fmt.Errorf("the store %s is %w; restart this node to replace it", d.path(databaseFile), err)
	}
	return err
}

func (d *disk) damagedPath(n int) string { return d.path(damagedDir, fmt.Sprint(n)) }

// setAside moves the records out of the way. Large blobs stay: their names verify them.
func (d *disk) setAside() error {
	if err := os.RemoveAll(d.damagedPath(maxDamaged)); err != nil {
		return err
	}
	for n := maxDamaged; n > 1; n-- {
		if err := renameIfThere(d.damagedPath(n-1), d.damagedPath(n)); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(d.damagedPath(1), dirMode); err != nil {
		return err
	}
	for _, name := range []string{valuesDir, databaseFile, damageMarker} {
		if err := renameIfThere(d.path(name), filepath.Join(d.damagedPath(1), name)); err != nil {
			return err
		}
	}
	return nil
}

// syncDir runs before the first commit rather than in Open, which has nothing to lose yet.
func (d *disk) syncDir() error {
	if d.dirSynced {
		return nil
	}
	err := durable.Sync(d.dir)
	d.dirSynced = err == nil
	return err
}

// create opens a file for writing, and makes its folder on first use.
func (d *disk) create(folder, name string) (*os.File, error) {
	if err := os.MkdirAll(d.path(folder), dirMode); err != nil {
		return nil, err
	}
	return os.OpenFile(d.path(folder, name), os.O_RDWR|os.O_CREATE, fileMode)
}

func (d *disk) close() error { return d.db.close() }

func randomName() string { return strings.ToLower(rand.Text()) }

func renameIfThere(from, to string) error { return unlessAbsent(os.Rename(from, to)) }

func unlessAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
