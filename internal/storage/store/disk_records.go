package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"maps"
	"slices"
	"strings"

	bolt "go.etcd.io/bbolt"
)

// An entry, in the database or the journal, is a checksum of its key and of the rest, a kind, and a body.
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

func (d *disk) get(key string) ([]byte, error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	entry, err := d.checkedEntry(key)
	if entry == nil {
		return nil, err
	}
	if file, ok := fileOf(entry); ok {
		return d.values.read(file)
	}
	return entry[entryHeader:], nil
}

func (d *disk) verify(key string) error {
	current := func() (valueFile, bool, error) {
		d.mu.RLock()
		defer d.mu.RUnlock()
		entry, err := d.checkedEntry(key)
		file, ok := fileOf(entry)
		return file, ok, err
	}
	file, ok, err := current()
	if !ok {
		return err
	}
	err = d.values.verify(file)
	if now, _, _ := current(); now != file {
		return nil // a commit has replaced it meanwhile
	}
	return err
}

// checkedEntry returns nil if the key is absent, and with an error.
func (d *disk) checkedEntry(key string) ([]byte, error) {
	entry, err := d.entry(key)
	if err == nil && entry != nil {
		err = checkEntry([]byte(key), entry)
	}
	if err != nil {
		return nil, err
	}
	return entry, nil
}

func (d *disk) entry(key string) ([]byte, error) {
	if entry, ok := d.recent.records[key]; ok {
		return bytes.Clone(entry), nil
	}
	return d.db.lookup(recordsBucket, []byte(key))
}

func (d *disk) keys(prefix string) (keys []string, err error) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	err = d.db.each(recordsBucket, []byte(prefix), func(key, _ []byte) error {
		if _, changed := d.recent.records[string(key)]; !changed {
			keys = append(keys, string(key))
		}
		return nil
	})
	for key, entry := range d.recent.records {
		if entry != nil && strings.HasPrefix(key, prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys, err
}

// putEntries needs a transaction. bbolt inserts into an array, so sorted keys keep a large one linear.
func putEntries(records *bolt.Bucket, entries map[string][]byte) error {
	// Queues, deltas and series add their keys in rising order, so the room that a split leaves in a page stays empty.
	records.FillPercent = 0.95
	for _, key := range slices.Sorted(maps.Keys(entries)) {
		if err := replaceEntry(records, []byte(key), entries[key]); err != nil {
			return err
		}
	}
	return nil
}

// replaceEntry keeps the sum of all checksums as the bucket's sequence. bbolt's pages have
// no checksums, so nothing else would show that damage has hidden a record.
func replaceEntry(bucket *bolt.Bucket, key, entry []byte) error {
	if err := bucket.SetSequence(bucket.Sequence() - statedSum(bucket.Get(key)) + statedSum(entry)); err != nil {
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
