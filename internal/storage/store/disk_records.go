package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/storage/durable"
)

// An entry in the database is a checksum of its key and of the rest, a kind, and a body.
const (
	kindValue = iota // the body is the value
	kindFile         // the body is the value's checksum, and the name of the file that holds it

	entryHeader = crc32.Size + 1
	// maxInline keeps large values out of bbolt, which would copy them twice, map
	// them into memory and never give their space back.
	maxInline = 256 << 10
)

func entrySum(key, rest []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, rest)
}

func encodeEntry(key string, kind byte, body []byte) []byte {
	entry := make([]byte, entryHeader, entryHeader+len(body))
	entry[crc32.Size] = kind
	entry = append(entry, body...)
	binary.BigEndian.PutUint32(entry, entrySum([]byte(key), entry[crc32.Size:]))
	return entry
}

func checkEntry(key, entry []byte) error {
	if len(key) > maxKey || len(entry) < entryHeader || len(entry) > entryHeader+maxInline ||
		binary.BigEndian.Uint32(entry) != entrySum(key, entry[crc32.Size:]) {
		return damage("a record does not match its checksum")
	}
	return nil
}

// fileOf returns the file that holds an entry's value, if one does.
func fileOf(entry []byte) (name string, sum uint32, ok bool) {
	if len(entry) <= entryHeader+crc32.Size || entry[crc32.Size] != kindFile {
		return "", 0, false
	}
	return string(entry[entryHeader+crc32.Size:]), binary.BigEndian.Uint32(entry[entryHeader:]), true
}

func checkValueFile(name string, want, found uint32, readError error) error {
	switch {
	case errors.Is(readError, fs.ErrNotExist):
		return damage("%s/%s is missing", valuesDir, name)
	case readError == nil && found != want:
		return damage("%s/%s does not match its checksum", valuesDir, name)
	}
	return readError
}

func (d *disk) checkRecord(key, entry []byte) error {
	if err := checkEntry(key, entry); err != nil {
		return err
	}
	name, sum, ok := fileOf(entry)
	if !ok {
		return nil
	}
	hasher := crc32.NewIEEE()
	file, err := os.Open(d.path(valuesDir, name))
	if err == nil {
		defer file.Close()
		_, err = io.Copy(hasher, file)
	}
	return checkValueFile(name, sum, hasher.Sum32(), err)
}

func (d *disk) get(key string) ([]byte, error) {
	d.values.RLock()
	defer d.values.RUnlock()
	entry, err := d.db.lookup(recordsBucket, []byte(key))
	if err != nil || entry == nil {
		return nil, err
	}
	if err := checkEntry([]byte(key), entry); err != nil {
		return nil, err
	}
	name, sum, ok := fileOf(entry)
	if !ok {
		return entry[entryHeader:], nil
	}
	value, err := os.ReadFile(d.path(valuesDir, name))
	if err := checkValueFile(name, sum, crc32.ChecksumIEEE(value), err); err != nil {
		return nil, err
	}
	return value, nil
}

func (d *disk) keys(prefix string) (keys []string, err error) {
	err = d.db.each(recordsBucket, []byte(prefix), func(key, _ []byte) error {
		keys = append(keys, string(key))
		return nil
	})
	return keys, err
}

func (d *disk) commit(records map[string][]byte, blobs map[blob.Hash][]byte) error {
	if err := d.syncDir(); err != nil {
		return err
	}
	entries, filesChanged, err := d.prepare(records)
	if err == nil {
		err = d.update(func(recordBucket, blobBucket *bolt.Bucket) error {
			// bbolt inserts into an array, so sorted keys keep a large commit linear.
			for _, key := range slices.Sorted(maps.Keys(entries)) {
				old := recordBucket.Get([]byte(key))
				_, _, hadFile := fileOf(old)
				filesChanged = filesChanged || hadFile
				if err := replaceEntry(recordBucket, []byte(key), old, entries[key]); err != nil {
					return err
				}
			}
			for _, h := range slices.SortedFunc(maps.Keys(blobs), func(a, b blob.Hash) int { return bytes.Compare(a[:], b[:]) }) {
				if err := blobBucket.Put(h[:], blobs[h]); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if filesChanged {
		d.sweepValues()
	}
	return err
}

// replaceEntry keeps the sum of all checksums as the bucket's sequence. bbolt's pages have
// no checksums, so nothing else would show that damage has hidden a record.
func replaceEntry(bucket *bolt.Bucket, key, old, entry []byte) error {
	if err := bucket.SetSequence(bucket.Sequence() - statedSum(old) + statedSum(entry)); err != nil {
		return err
	}
	if entry == nil {
		return bucket.Delete(key)
	}
	return bucket.Put(key, entry)
}

func statedSum(entry []byte) uint64 {
	if len(entry) < entryHeader {
		return 0
	}
	return uint64(binary.BigEndian.Uint32(entry))
}

// prepare turns values into entries, and makes the large ones durable in files of their own.
func (d *disk) prepare(records map[string][]byte) (entries map[string][]byte, wroteFiles bool, err error) {
	entries = make(map[string][]byte, len(records))
	for key, value := range records {
		switch {
		case value == nil:
			entries[key] = nil
		case len(value) <= maxInline:
			entries[key] = encodeEntry(key, kindValue, value)
		default:
			name := randomName()
			wroteFiles = true
			if err := d.writeValue(name, value); err != nil {
				return nil, true, err
			}
			entries[key] = encodeEntry(key, kindFile, append(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(value)), name...))
		}
	}
	return entries, wroteFiles, nil
}

func (d *disk) writeValue(name string, value []byte) error {
	file, err := d.create(valuesDir, name)
	if err != nil {
		return err
	}
	_, err = file.Write(value)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return durable.Sync(file.Name(), d.path(valuesDir), d.dir)
}

// sweepValues removes the files that no record names. It asks the database, because
// a commit that failed at its last sync may have taken effect. What it cannot remove
// waits for the next sweep.
func (d *disk) sweepValues() {
	files, _ := os.ReadDir(d.path(valuesDir))
	if len(files) == 0 {
		return
	}
	named := map[string]bool{}
	err := d.db.each(recordsBucket, nil, func(_, entry []byte) error {
		if name, _, ok := fileOf(entry); ok {
			named[name] = true
		}
		return nil
	})
	if err != nil {
		return
	}
	d.values.Lock()
	defer d.values.Unlock()
	for _, file := range files {
		if !named[file.Name()] {
			_ = os.Remove(d.path(valuesDir, file.Name()))
		}
	}
}
