package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

const pageHeaderSize = 16

// check looks at the format, every key, every record and the list of free pages.
// It does not read blobs, which are verified when they are used.
func (db *database) check(checkRecord func(key, value []byte) error) error {
	return db.view(func(tx *bolt.Tx) error {
		if tx.Size() > db.fileSize {
			return damage("it is cut short: %d of %d bytes", db.fileSize, tx.Size())
		}
		children, err := db.branchChildren(tx)
		if err != nil {
			return err
		}
		if children[uint64(tx.Cursor().Bucket().Root())] {
			return damage("its pages form a loop")
		}
		if neverWritten := tx.ID() <= 1; !neverWritten {
			if err := checkBuckets(tx, children, checkRecord); err != nil {
				return err
			}
		}
		if err := db.repairHeaders(); err != nil {
			return err
		}
		if db.oneHeader && db.bolt.IsReadOnly() {
			return nil // Check would find only the header that could not be repaired
		}
		// Check runs on a goroutine of its own, where a fault would end the process.
		// So it comes last, when all that it reads has been read here.
		var found error
		for problem := range tx.Check() {
			found = damage("%v", problem)
		}
		db.touch(tx, maxMapped)
		return found
	})
}

// repairHeaders restores the first bytes of the two header pages, which never change: the page's
// number and type. bbolt needs only one header to be whole, but its Check wants these in both.
func (db *database) repairHeaders() error {
	const metaType = 0x04
	for id := range 2 {
		want, found := make([]byte, pageHeaderSize), make([]byte, pageHeaderSize)
		binary.NativeEndian.PutUint64(want, uint64(id))
		binary.NativeEndian.PutUint16(want[8:], metaType)
		at := int64(id * db.bolt.Info().PageSize)
		if _, err := db.file.ReadAt(found, at); err != nil {
			return err
		}
		if !bytes.Equal(found, want) {
			db.oneHeader = true
			if db.bolt.IsReadOnly() {
				continue
			}
			if _, err := db.file.WriteAt(want, at); err != nil {
				return err
			}
		}
	}
	return nil
}

// branchChildren returns the pages that a branch names. It also makes sure that no page runs
// past the end, and that none has two parents: bbolt would follow a loop until memory ran out.
func (db *database) branchChildren(tx *bolt.Tx) (map[uint64]bool, error) {
	pageSize := int64(tx.DB().Info().PageSize)
	count := int(tx.Size() / pageSize)
	children := map[uint64]bool{}
	for id := 2; id < count; id++ {
		page, err := tx.Page(id)
		switch {
		case err != nil:
			return nil, err
		case page.Type == "free":
			continue
		case page.OverflowCount < 0 || page.OverflowCount >= count-id:
			return nil, damage("page %d runs past the end", id)
		case page.Type == "branch":
			branch := io.NewSectionReader(db.file, int64(id)*pageSize, int64(1+page.OverflowCount)*pageSize)
			if err := readBranch(branch, page.Count, uint64(count), children); err != nil {
				return nil, err
			}
		}
		id += page.OverflowCount
	}
	return children, nil
}

// readBranch adds the pages that a branch names to children. A branch is a header, then
// elements of three fields: the key's distance from the element, the key's size, and a page.
func readBranch(branch *io.SectionReader, elementCount int, pageCount uint64, children map[uint64]bool) error {
	const elementSize = 16
	elements := make([]byte, elementCount*elementSize)
	if elementCount == 0 || int64(pageHeaderSize+len(elements)) > branch.Size() {
		return damage("a branch has a wrong count")
	}
	if _, err := branch.ReadAt(elements, pageHeaderSize); err != nil {
		return err
	}
	for at := 0; at < len(elements); at += elementSize {
		distance, keySize := binary.NativeEndian.Uint32(elements[at:]), binary.NativeEndian.Uint32(elements[at+4:])
		child := binary.NativeEndian.Uint64(elements[at+8:])
		keyEnd := int64(pageHeaderSize+at) + int64(distance) + int64(keySize)
		if keySize == 0 || keyEnd > branch.Size() || child < 2 || child >= pageCount || children[child] {
			return damage("a branch names a wrong key or page")
		}
		children[child] = true
	}
	return nil
}

// checkFormat reads the names of the buckets, and returns that of the format.
func checkFormat(root *bolt.Bucket) (string, error) {
	var names []string
	cursor := root.Cursor()
	for name, _ := cursor.First(); name != nil; name, _ = cursor.Next() {
		if len(name) > maxKey {
			return "", damage("a bucket's name is too long")
		}
		names = append(names, string(name))
		text, isFormat := strings.CutPrefix(string(name), formatPrefix)
		if number, err := strconv.Atoi(text); isFormat && err == nil && number > format {
			return "", fmt.Errorf("it was %w (format %d; this one reads %d); upgrade luat-go", ErrNewerFormat, number, format)
		}
	}
	for _, name := range []string{formatBucket, format1Bucket} {
		if slices.Equal(names, []string{blobsBucket, name, recordsBucket}) {
			return name, nil
		}
	}
	return "", damage("its buckets are wrong")
}

func checkBuckets(tx *bolt.Tx, children map[uint64]bool, checkRecord func(key, value []byte) error) error {
	formatName, err := checkFormat(tx.Cursor().Bucket())
	if err != nil {
		return err
	}
	var sum uint64
	for name, checkEntry := range map[string]func(key, value []byte) error{
		blobsBucket: checkBlobKey,
		formatName:  func(_, _ []byte) error { return damage("it has a stray key") },
		recordsBucket: func(key, entry []byte) error {
			sum += statedSum(entry)
			return checkRecord(key, entry)
		},
	} {
		bucket := tx.Bucket([]byte(name))
		// A small bucket has no page of its own, and must be one leaf.
		if bucket == nil || children[uint64(bucket.Root())] || bucket.Root() == 0 && bucket.Stats().InlineBucketInuse == 0 {
			return damage("a bucket has no proper root")
		}
		if err := checkBucket(bucket, checkEntry); err != nil {
			return err
		}
	}
	if sum != tx.Bucket([]byte(recordsBucket)).Sequence() {
		return damage("records are missing")
	}
	return nil
}

func checkBucket(bucket *bolt.Bucket, checkEntry func(key, value []byte) error) error {
	var previous []byte
	walker, seeker := bucket.Cursor(), bucket.Cursor()
	for key, value := walker.First(); key != nil; key, value = walker.Next() {
		// Seeking reads the keys of the branches, which walking does not.
		if found, _ := seeker.Seek(key); value == nil || bytes.Compare(previous, key) >= 0 || !bytes.Equal(found, key) {
			return damage("its keys are out of order")
		}
		if err := checkEntry(key, value); err != nil {
			return err
		}
		previous = key
	}
	return nil
}

func checkBlobKey(key, _ []byte) error {
	if len(key) != len(blob.Hash{}) {
		return damage("a file's name is not a hash")
	}
	return nil
}
