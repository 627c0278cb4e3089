package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	format = 1

	// The format is the name of an empty bucket.
	formatPrefix  = "format "
	formatBucket  = formatPrefix + "1"
	recordsBucket = "records"
	blobsBucket   = "blobs"

	// maxMapped is about how much of the file may stay in the process's resident memory.
	maxMapped = 4 << 20
	// touchSize is what the kernel may map for one look at the file.
	touchSize = 64 << 10
)

// database is a bbolt file that reports damage as ErrDamaged, where bbolt would panic or fault.
type database struct {
	bolt     *bolt.DB
	file     *os.File // bbolt's own
	fileSize int64    // when it was opened
	touched  atomic.Int64
}

func damage(format string, args ...any) error {
	return fmt.Errorf("%w (%s)", ErrDamaged, fmt.Sprintf(format, args...))
}

func guarded(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			if _, isFault := cause.(runtime.Error); isFault {
				cause = "a page is missing or garbled"
			}
			err = damage("%v", cause)
		}
	}()
	return use()
}

// createDatabase makes an empty file under another name, so that path is never half made.
func createDatabase(path string) error {
	draft := path + draftSuffix
	if err := unlessAbsent(os.Remove(draft)); err != nil {
		return err
	}
	db, err := bolt.Open(draft, fileMode, nil) // This syncs the file.
	if err != nil {
		return err
	}
	if err := db.Close(); err != nil {
		return err
	}
	return os.Rename(draft, path)
}

func openDatabase(path string) (*database, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.Size() == 0 {
		return nil, damage("the file is empty")
	}
	db := &database{fileSize: info.Size()}
	options := &bolt.Options{
		Timeout: time.Nanosecond, NoStatistics: true, FreelistType: bolt.FreelistMapType,
		OpenFile: func(name string, flag int, mode fs.FileMode) (_ *os.File, err error) {
			db.file, err = os.OpenFile(name, flag, mode)
			return db.file, err
		},
	}
	err = guarded(func() (err error) {
		db.bolt, err = bolt.Open(path, fileMode, options)
		return err
	})
	var systemError syscall.Errno
	switch {
	case err == nil:
		db.bolt.AllocSize = 1 << 20
		return db, nil
	case errors.Is(err, ErrDamaged):
		_ = db.file.Close() // The panic left it open.
		return nil, err
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another process has it open; stop that node first")
	case errors.As(err, &systemError):
		return nil, err
	}
	return nil, damage("%v", err)
}

func (db *database) view(read func(*bolt.Tx) error) error {
	return closedError(guarded(func() error {
		return db.bolt.View(func(tx *bolt.Tx) error {
			defer db.touch(tx, 0)
			return read(tx)
		})
	}))
}

// update runs one transaction. The first one makes the buckets, which saves Open two syncs.
func (db *database) update(write func(records, blobs *bolt.Bucket) error) error {
	return closedError(guarded(func() error {
		return db.bolt.Update(func(tx *bolt.Tx) error {
			for _, name := range []string{formatBucket, recordsBucket, blobsBucket} {
				if _, err := tx.CreateBucketIfNotExists([]byte(name)); err != nil {
					return err
				}
			}
			defer db.touch(tx, maxMapped)
			return write(tx.Bucket([]byte(recordsBucket)), tx.Bucket([]byte(blobsBucket)))
		})
	}))
}

func closedError(err error) error {
	if errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return ErrClosed
	}
	return err
}

// touch counts a look at the file, and now and then drops a large one from resident memory.
func (db *database) touch(tx *bolt.Tx, size int) {
	if tx.Size() > maxMapped && db.touched.Add(int64(size+touchSize)) > maxMapped {
		db.touched.Store(0)
		dropResident(db.bolt.Info().Data, tx.Size())
	}
}

// lookup returns a copy of the value, or nil.
func (db *database) lookup(bucket string, key []byte) (value []byte, err error) {
	err = db.view(func(tx *bolt.Tx) error {
		if b := tx.Bucket([]byte(bucket)); b != nil {
			value = bytes.Clone(b.Get(key))
			db.touch(tx, len(value))
		}
		return nil
	})
	return value, err
}

// each visits the keys with a prefix, in order. The slices are valid only during the visit.
func (db *database) each(bucket string, prefix []byte, visit func(key, value []byte) error) error {
	return db.view(func(tx *bolt.Tx) error {
		b := tx.Bucket([]byte(bucket))
		if b == nil {
			return nil
		}
		cursor := b.Cursor()
		for key, value := cursor.Seek(prefix); key != nil && bytes.HasPrefix(key, prefix); key, value = cursor.Next() {
			if err := visit(key, value); err != nil {
				return err
			}
			if len(value) > os.Getpagesize() {
				db.touch(tx, 0)
			}
		}
		return nil
	})
}

func (db *database) close() error { return guarded(db.bolt.Close) }
