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

	"github.com/luat-go/luat-go/internal/storage/durable"
)

// What a store's folder holds. The folder may hold other things too.
const (
	databaseFile = "store.db"         // records and small blobs
	journalFile  = "store.journal"    // the latest changes to them
	valuesDir    = "values"           // large values of records
	blobsDir     = "blobs"            // large blobs
	partialsDir  = "partials"         // large blobs being written
	marksDir     = "marks"            // a file each
	checkoutsDir = "checkouts"        // a tree for each blob that is used as a file
	damageMarker = "store.db.damaged" // empty; tells the next Open of damage that only a write met
	damagedDir   = "damaged"          // 1 is the latest
	noticeFile   = "notice.txt"       // in damagedDir
)

const (
	dirMode      = 0o700
	fileMode     = 0o600
	readOnlyMode = 0o400
	draftSuffix  = ".tmp"
)

// disk is the backend of Open: a bbolt file, a journal in front of it, and plain files for whatever is large.
type disk struct {
	dir     string
	db      *database
	journal *journal
	values  *values
	notice  *notice
	spare   *spare
	marks   openMarks
	// readOnly says that the files are open only for reading, since their disk was.
	readOnly bool

	// mu guards recent, and keeps the file of a large value in place while it is read.
	mu     sync.RWMutex
	recent change // what the journal holds, with entries for values

	// dirSynced is whether the names of the database and the journal are known to be durable.
	dirSynced bool
	// synced is told of each file that has been made durable, so that a test can cut the power there.
	synced func(name string)
}

// Open opens the store in dir, or makes one. What is damaged is kept aside, and Notice says so.
// A store in a newer format is left as it is, with ErrNewerFormat. Only one process at a time may open a folder.
func Open(dir string) (Store, error) { return open(dir, func(string) {}) }

func open(dir string, synced func(name string)) (Store, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	d := &disk{dir: dir, synced: synced, spare: &spare{owner: dir}, marks: openMarks{files: map[string]*os.File{}}}
	s := newCore(d, d.path(checkoutsDir), d.spare)
	s.path = d.path(damagedDir, noticeFile)
	d.notice, d.readOnly = &s.notice, d.probe() != nil
	err = d.attach()
	if errors.Is(err, ErrDamaged) && d.readOnly {
		return withoutRecords(d, err), nil
	} else if errors.Is(err, ErrDamaged) {
		text := fmt.Sprintf("the store %s was %v; it is kept in %s, and this node started again without its saved state",
			d.path(databaseFile), err, d.damagedPath(1))
		s.raise(text) // first, so that a crash from here on cannot hide the loss
		if err = d.setAside(); err == nil {
			err = d.attach()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the store %s: %w", d.path(databaseFile), err)
	}
	d.release()
	d.sweepImports()
	return s, nil
}

func (d *disk) path(names ...string) string { return filepath.Join(d.dir, filepath.Join(names...)) }

func (d *disk) attach() (err error) {
	path := d.path(databaseFile)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := d.createFiles(); err != nil {
			return err
		}
	}
	if _, err := os.Lstat(d.path(damageMarker)); err == nil {
		return damage("a write to it failed")
	}
	db, err := openDatabase(path, d.readOnly)
	if err != nil {
		return err
	}
	d.db = db
	if err = d.load(); err != nil {
		_ = d.db.close()
	}
	return err
}

// createFiles makes the journal first, so that a database without one is a sign of damage.
func (d *disk) createFiles() error {
	if info, err := os.Stat(d.path(journalFile)); err == nil && info.Size() > labelSize {
		return damage("it is missing")
	}
	file, err := d.create("", journalFile)
	if err != nil {
		return err
	}
	if err := errors.Join(writeLabel(file), file.Close()); err != nil {
		return err
	}
	d.synced(journalFile)
	return createDatabase(d.path(databaseFile))
}

// load checks the database, replays the journal, and checks the files that the two name together.
func (d *disk) load() (err error) {
	d.values = &values{dir: d.path(valuesDir), byKey: map[string]valueFile{}}
	used := false
	err = d.db.check(func(key, entry []byte) error {
		used = true
		if file, ok := fileOf(entry); ok {
			d.values.byKey[string(key)] = file
		}
		return checkEntry(key, entry)
	})
	if err != nil {
		return err
	}
	stamp, err := d.db.stamp()
	if err != nil {
		return err
	}
	journal, recent, err := openJournal(d.path(journalFile), stamp, d.readOnly)
	if err != nil {
		return err
	}
	d.journal, d.recent = journal, recent
	d.journal.writable = d.journal.writable && !d.db.oneHeader && !d.readOnly
	d.dirSynced = d.journal.writable && (used || !recent.empty()) // a commit has seen to it
	d.values.replace(d.recent.records)
	if err = d.values.check(); err == nil && d.journal.damage != nil {
		d.notice.raise(fmt.Sprintf("the journal %s was %v; this node started again without its latest changes, and what was left is kept in %s",
			d.path(journalFile), d.journal.damage, d.damagedPath(1)))
		if !d.readOnly {
			err = d.copyAside()
		}
	}
	if err != nil {
		_ = d.journal.file.Close()
	}
	return err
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

// close leaves the journal empty if it can, so that the next start has nothing to replay.
func (d *disk) close() error {
	if !d.recent.empty() && !d.readOnly {
		_ = d.fold(change{}) // the journal still has it all
	}
	return errors.Join(d.marks.close(), d.detach())
}

func (d *disk) detach() error { return errors.Join(d.db.close(), d.journal.file.Close()) }

func randomName() string { return strings.ToLower(rand.Text()) }

func unlessAbsent(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
