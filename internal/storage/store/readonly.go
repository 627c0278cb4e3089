package store

import (
	"errors"
	"fmt"
	"os"
	"syscall"
)

// probe returns why the folder's file system takes no writes, or nil.
func (d *disk) probe() error {
	file, err := os.OpenFile(d.path(databaseFile), os.O_RDWR, fileMode)
	if err == nil {
		_ = file.Close() // nothing was written
	}
	if errors.Is(err, syscall.EROFS) {
		return fmt.Errorf("the disk of %s is read-only: %w", d.dir, syscall.EROFS)
	}
	return nil
}

// writable returns why nothing can be written to a store that was opened on a read-only disk. Once the disk allows it, it opens the files anew.
func (d *disk) writable() error {
	if !d.readOnly {
		return nil
	}
	if err := d.probe(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	_ = d.detach() // nothing was written
	d.readOnly = false
	err := d.attach()
	if err != nil {
		d.readOnly = true
		return errors.Join(err, d.attach())
	}
	return nil
}

func openFlag(readOnly bool) int {
	if readOnly {
		return os.O_RDONLY
	}
	return os.O_RDWR | os.O_CREATE
}

// withoutRecords returns the store of a node whose own is damaged, on a disk that allows no repair. It saves nothing.
func withoutRecords(d *disk, damage error) Store {
	m := NewMemory()
	m.ram.refusal = d.probe()
	m.lost, m.unfiled = true, fmt.Sprintf("the store %s is %v, and its disk is read-only; this node runs without its saved state", d.path(databaseFile), damage)
	return m
}
