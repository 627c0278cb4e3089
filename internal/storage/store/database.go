package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	format = 2

	// The format is the name of an empty bucket, whose sequence is the journal's stamp.
	formatPrefix = "format "
	formatBucket = formatPrefix + "2"
	// Format 1 had no journal, and is otherwise the same. The first transaction renames its bucket.
	format1Bucket = formatPrefix + "1"
	recordsBucket = "records"
	blobsBucket   = "blobs"

	// maxMapped is about how much of the file may stay in the process's resident memory.
	maxMapped = 4 << 20
	// touchSize is what the kernel may map for one look at the file.
	touchSize = 64 << 10
	// maxSize32 stops the file growing on a 32-bit machine while a restart can still map it.
	maxSize32 = 1 << 30
)

// maxMappable is a variable so that a test can stand in for a 32-bit machine.
var maxMappable int64 = math.MaxInt

// database is a bbolt file that reports damage as ErrDamaged, where bbolt would panic or fault.
type database struct {
	bolt     *bolt.DB
	file     *os.File // bbolt's own
	fileSize int64    // when it was opened
	touched  atomic.Int64
	// oneHeader says that the other of the two header pages was found torn.
	oneHeader bool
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
	db, err := bolt.Open(draft, fileMode, &bolt.Options{NoSync: true, NoGrowSync: true})
	if err != nil {
		return err
	}
	first := newStamp().confirmed()
	for range 2 { // once for each header page
		err = errors.Join(err, (&database{bolt: db}).update(first, change{}))
	}
	if err := errors.Join(err, db.Sync(), db.Close()); err != nil {
		return err
	}
	return os.Rename(draft, path)
}

func openDatabase(path string, readOnly bool) (*database, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.Size() == 0 {
		return nil, damage("the file is empty")
	}
	if info.Size() > maxMappable {
		return nil, tooLarge(info.Size())
	}
	db := &database{fileSize: info.Size()}
	options := &bolt.Options{
		Timeout: time.Nanosecond, NoStatistics: true, FreelistType: bolt.FreelistMapType, ReadOnly: readOnly, PreLoadFreelist: true,
		OpenFile: func(name string, flag int, mode fs.FileMode) (_ *os.File, err error) {
			db.file, err = os.OpenFile(name, flag, mode)
			return db.file, err
		},
	}
	if strconv.IntSize == 32 {
		options.MaxSize = maxSize32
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
	case errors.Is(err, syscall.ENOMEM):
		return nil, tooLarge(info.Size())
	case errors.As(err, &systemError):
		return nil, err
	}
	return nil, damage("%v", err)
}

func tooLarge(size int64) error {
	return fmt.Errorf("at %d MiB it is too large for this program to map into memory; it is unchanged, and a 64-bit luat-go can open it", size>>20)
}

func (db *database) view(read func(*bolt.Tx) error) error {
	return closedError(guarded(func() error {
		return db.bolt.View(func(tx *bolt.Tx) error {
			defer db.touch(tx, 0)
			return read(tx)
		})
	}))
}

// update runs one transaction.
func (db *database) update(s stamp, c change) error {
	return closedError(guarded(func() error {
		return db.bolt.Update(func(tx *bolt.Tx) (err error) {
			defer db.touch(tx, maxMapped)
			var buckets [3]*bolt.Bucket
			for i, name := range []string{formatBucket, recordsBucket, blobsBucket} {
				if buckets[i], err = tx.CreateBucketIfNotExists([]byte(name)); err != nil {
					return err
				}
			}
			if tx.Bucket([]byte(format1Bucket)) != nil {
				err = tx.DeleteBucket([]byte(format1Bucket))
			}
			return errors.Join(err, buckets[0].SetSequence(uint64(s)), putEntries(buckets[1], c.records), putBlobs(buckets[2], c.blobs))
		})
	}))
}

// stamp is 0 in format 1.
func (db *database) stamp() (s stamp, err error) {
	err = db.view(func(tx *bolt.Tx) error {
		if bucket := tx.Bucket([]byte(formatBucket)); bucket != nil {
			s = stamp(bucket.Sequence())
		}
		return nil
	})
	return s, err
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
