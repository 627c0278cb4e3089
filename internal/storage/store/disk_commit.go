package store

import (
	"errors"
	"fmt"
	"os"
)

// commit appends a change to the journal, which costs one page and one sync. If the
// journal does not take it, whatever the reason, the change goes to the database.
func (d *disk) commit(c change, sync bool) (err error) {
	if c.empty() {
		return d.flush(sync)
	}
	if err := d.writable(); err != nil {
		return err
	}
	if err := d.syncDir(); err != nil {
		return err
	}
	var files []string
	if c.records, files, err = d.values.encode(c.records); err != nil {
		d.values.remove(files)
		return err
	}
	appended := d.journal.append(c) == nil
	if appended && (!sync || d.syncJournal() == nil) {
		d.apply(c)
	} else if err = d.fold(c); err != nil {
		if appended || errors.Is(err, errUncertain) {
			d.values.unused = append(d.values.unused, files...) // a restart may find the change
		} else {
			d.values.remove(files)
		}
		return err
	}
	if sync {
		d.release()
	}
	return nil
}

func (d *disk) flush(sync bool) error {
	if !sync || d.recent.empty() || d.readOnly {
		return nil
	}
	if !d.journal.writable || d.syncJournal() != nil {
		if err := d.fold(change{}); err != nil {
			return err
		}
	}
	d.release()
	return nil
}

func (d *disk) syncJournal() error {
	err := d.journal.log.Sync()
	if err == nil {
		d.synced(journalFile)
	}
	return err
}

func (d *disk) apply(c change) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.recent.add(c)
	d.values.replace(c.records)
}

// errUncertain is a transaction that failed at its last sync.
var errUncertain = errors.New("the disk did not confirm a write")

// fold moves the journal's changes and c into the database, and empties the journal. It takes a
// second transaction, so that either header page alone leads to all that was committed.
func (d *disk) fold(c change) error {
	if err := d.writable(); err != nil {
		return err
	}
	all, next := newChange(), newStamp()
	all.add(d.recent)
	all.add(c)
	if err := d.update(next, all); err != nil {
		if found, _ := d.db.stamp(); found != next {
			return err
		}
		// The database shows the change, so the journal's older ones must not hide a part of it.
		d.apply(c)
		d.journal.writable = false
		return fmt.Errorf("%w: %w", errUncertain, err)
	}
	d.mu.Lock()
	d.recent = newChange()
	d.values.replace(c.records)
	d.mu.Unlock()
	d.journal.log.Reset(next.salt())
	d.journal.writable = d.labelJournal() == nil && d.update(next.confirmed(), change{}) == nil
	return nil
}

func (d *disk) labelJournal() error {
	if d.journal.labelled {
		return nil
	}
	err := writeLabel(d.journal.file)
	if d.journal.labelled = err == nil; err == nil {
		d.synced(journalFile)
	}
	return err
}

// update runs a transaction. Damage that Open did not find must not fail every write for good.
func (d *disk) update(s stamp, c change) error {
	err := d.db.update(s, c)
	if err == nil {
		d.synced(databaseFile)
	} else if errors.Is(err, ErrDamaged) && os.WriteFile(d.path(damageMarker), nil, fileMode) == nil {
		return fmt.Errorf("the store %s is %w; restart this node to replace it", d.path(databaseFile), err)
	}
	return err
}

// release removes the files of replaced values, once no power cut can bring back a record that names them.
func (d *disk) release() {
	if len(d.values.unused) == 0 || !d.journal.writable || d.syncJournal() != nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.values.remove(d.values.unused)
	d.values.unused = nil
}
