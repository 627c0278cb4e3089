package store

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	bolt "go.etcd.io/bbolt"

	"github.com/luat-go/luat-go/internal/blob"
)

// check looks at the format, every key, every record and the list of free pages.
// It does not read blobs, which are verified when they are used.
func (db *database) check(checkRecord func(key, value []byte) error) error {
	return db.view(func(tx *bolt.Tx) error {
		if tx.Size() > db.fileSize {
			return damage("it is cut short: %d of %d bytes", db.fileSize, tx.Size())
		}
		if err := checkPages(tx); err != nil {
			return err
		}
		if neverWritten := tx.ID() <= 1; !neverWritten {
			if err := db.checkBuckets(tx, checkRecord); err != nil {
				return err
			}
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

// checkPages makes sure that no page in use claims to run past the end.
func checkPages(tx *bolt.Tx) error {
	count := int(tx.Size() / int64(tx.DB().Info().PageSize))
	for id := 2; id < count; id++ {
		page, err := tx.Page(id)
		switch {
		case err != nil:
			return err
		case page.Type == "free":
		case page.OverflowCount < 0 || page.OverflowCount >= count-id:
			return damage("page %d runs past the end", id)
		default:
			id += page.OverflowCount
		}
	}
	return nil
}

func (db *database) checkBuckets(tx *bolt.Tx, checkRecord func(key, value []byte) error) error {
	var names []string
	cursor := tx.Cursor()
	for name, _ := cursor.First(); name != nil; name, _ = cursor.Next() {
		if len(name) > maxKey {
			return damage("a bucket's name is too long")
		}
		names = append(names, string(name))
		text, isFormat := strings.CutPrefix(string(name), formatPrefix)
		if number, err := strconv.Atoi(text); isFormat && err == nil && number > format {
			return fmt.Errorf("it was %w (format %d; this one reads %d); upgrade luat-go", ErrNewerFormat, number, format)
		}
	}
	if want := []string{blobsBucket, formatPrefix + strconv.Itoa(format), recordsBucket}; !slices.Equal(names, want) {
		return damage("its buckets are wrong")
	}
	checks := []func(key, value []byte) error{checkBlobKey, func(_, _ []byte) error { return damage("it has a stray key") }, checkRecord}
	for i, name := range names {
		if err := db.checkBucket(tx.Bucket([]byte(name)), checks[i]); err != nil {
			return err
		}
	}
	return nil
}

func (db *database) checkBucket(bucket *bolt.Bucket, checkEntry func(key, value []byte) error) error {
	if bucket == nil {
		return damage("a bucket is missing")
	}
	var previous []byte
	walker, seeker := bucket.Cursor(), bucket.Cursor()
	for key, value := walker.First(); key != nil; key, value = walker.Next() {
		// Seeking reads the branches, which walking does not.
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
