package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

func diskOf(s Store) *disk { return s.(*core).overflow.backend.(*disk) }

// filled returns a closed store's folder and its records, which span many pages.
func filled(t testing.TB) (string, map[string][]byte) {
	dir, records := t.TempDir(), map[string][]byte{}
	s := must(Open(dir))
	for i := range 60 {
		records[fmt.Sprint("key", i)] = random(byte(i), 5*i)
		s.PutBlob(random(byte(i), 200))
	}
	check(errors.Join(s.Commit(records), s.Close()))
	return dir, records
}

// wantWholeOrFresh opens a store that may be damaged, and reports whether it was replaced.
func wantWholeOrFresh(t *testing.T, dir string, records map[string][]byte) bool {
	t.Helper()
	s := must(Open(dir))
	defer func() { check(s.Close()) }()
	changes := map[string][]byte{"new": random(1, 20_000)}
	if err := errors.Join(s.Commit(changes), diskOf(s).fold(change{})); err != nil {
		wantError(t, err, ErrDamaged)
		check(s.Close())
		s = must(Open(dir))
		check(s.Commit(changes))
	}
	if s.Lost() {
		records = nil
	}
	for key, want := range records {
		if !bytes.Equal(must(s.Get(key)), want) {
			t.Fatalf("%s changed with no notice", key)
		}
	}
	if keys := must(s.Keys("")); len(keys) != len(records)+1 {
		t.Fatalf("%d keys, with the notice %q", len(keys), s.Notice())
	}
	return s.Lost()
}

func TestADamagedFileIsKeptAside(t *testing.T) {
	dir, records := filled(t)
	path, page := filepath.Join(dir, databaseFile), os.Getpagesize()
	good := must(os.ReadFile(path))
	for _, damaged := range [][]byte{
		nil, good[:100], good[:page], good[:2*page], good[:5*page], random(1, len(good)), make([]byte, len(good)),
		append(slices.Clone(good[:2*page]), random(1, len(good))...),
		append(slices.Clone(good[:2*page]), make([]byte, len(good))...),
	} {
		check(os.WriteFile(path, damaged, fileMode))
		if !wantWholeOrFresh(t, dir, records) || !bytes.Equal(must(os.ReadFile(filepath.Join(dir, damagedDir, "1", databaseFile))), damaged) {
			t.Errorf("a damaged file of %d bytes was not kept aside", len(damaged))
		}
	}
	if kept := must(filepath.Glob(filepath.Join(dir, damagedDir, "[0-9]"))); len(kept) != maxDamaged {
		t.Errorf("%d are kept", len(kept))
	}
}

func TestRandomDamageIsNeverSilent(t *testing.T) {
	dir, records := filled(t)
	path, page := filepath.Join(dir, databaseFile), os.Getpagesize()
	good := must(os.ReadFile(path))
	rng := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		damaged := slices.Clone(good)
		// Mostly the start of a page, where its structure is.
		at := rng.IntN(len(bytes.TrimRight(good, "\x00"))/page+1)*page + rng.IntN(1<<(4+rng.IntN(9)))
		copy(damaged[at:], random(byte(rng.Int()), 1<<rng.IntN(6)))
		check(errors.Join(os.Remove(path), os.WriteFile(path, damaged, fileMode)))
		wantWholeOrFresh(t, dir, records)
	}
}

func TestHiddenRecordsLoopsAndEmptyKeysAreFound(t *testing.T) {
	const countAt, firstKeySizeAt, firstChildAt = 10, 20, 24
	dir, records := filled(t)
	path, page := filepath.Join(dir, databaseFile), os.Getpagesize()
	good := must(os.ReadFile(path))
	for id := 2; id*page < len(bytes.TrimRight(good, "\x00")); id++ {
		for at, value := range map[int]int{countAt: 0, firstKeySizeAt: 0, firstChildAt: id} {
			damaged := slices.Clone(good)
			damaged[id*page+at] = byte(value)
			check(errors.Join(os.Remove(path), os.WriteFile(path, damaged, fileMode)))
			wantWholeOrFresh(t, dir, records)
		}
	}
}

func TestDamageToASmallStoreNeverMakesItUnusable(t *testing.T) {
	dir, records := t.TempDir(), map[string][]byte{"a": {1}}
	s := must(Open(dir))
	check(errors.Join(s.Commit(records), s.Close()))
	path := filepath.Join(dir, databaseFile)
	good := must(os.ReadFile(path))
	// These are the size of a bucket's value, which only a write reads, and the type of its inner page.
	const rootPage, firstValueSizeAt, innerTypeAt = 4, 29, 16 + 8
	bucketAt := bytes.Index(good, []byte(recordsBucket)) + len(recordsBucket)
	for _, at := range []int{rootPage*os.Getpagesize() + firstValueSizeAt, bucketAt + innerTypeAt} {
		damaged := slices.Clone(good)
		damaged[at] = 0xfd
		check(errors.Join(os.Remove(path), os.WriteFile(path, damaged, fileMode)))
		wantWholeOrFresh(t, dir, records)
	}
}

func TestLargeValuesLeaveNoGarbageAndAreChecked(t *testing.T) {
	dir := t.TempDir()
	s := must(Open(dir))
	for i := range byte(5) {
		check(s.Commit(map[string][]byte{"state": random(i, 1<<20)}))
	}
	files := must(filepath.Glob(filepath.Join(dir, valuesDir, "*")))
	if size := must(os.Stat(filepath.Join(dir, databaseFile))).Size(); len(files) != 1 || size >= 1<<20 {
		t.Fatalf("%d files, and a database of %d bytes", len(files), size)
	}
	check(os.WriteFile(files[0], random(9, 1<<20), fileMode))
	_, err := s.Get("state")
	wantError(t, err, ErrDamaged)
	check(s.Close())
	if !wantWholeOrFresh(t, dir, nil) {
		t.Error("no notice")
	}
}

func TestANewerFormatIsLeftAlone(t *testing.T) {
	dir, _ := filled(t)
	path := filepath.Join(dir, databaseFile)
	db := must(bolt.Open(path, fileMode, nil))
	check(db.Update(func(tx *bolt.Tx) error {
		must(tx.CreateBucket([]byte("format 3")))
		return tx.DeleteBucket([]byte(formatBucket))
	}))
	check(db.Close())
	before := must(os.ReadFile(path))
	_, err := Open(dir)
	wantError(t, err, ErrNewerFormat)
	if !bytes.Equal(must(os.ReadFile(path)), before) {
		t.Error("the file changed")
	}
}

func TestLeftoversAreClearedAndAnOpenStoreIsRefused(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{databaseFile + draftSuffix, valuesDir + "/x", partialsDir + "/x" + draftSuffix} {
		path := filepath.Join(dir, name)
		check(errors.Join(os.MkdirAll(filepath.Dir(path), dirMode), os.WriteFile(path, []byte("half"), fileMode)))
	}
	s := must(Open(dir))
	defer s.Close()
	if left := must(filepath.Glob(filepath.Join(dir, "*", "*"))); len(left) > 0 || s.Notice() != "" {
		t.Errorf("left %v, with the notice %q", left, s.Notice())
	}
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("got %v", err)
	}
}

func TestDamagedBlobsAndMarksReadAsAbsent(t *testing.T) {
	dir := t.TempDir()
	s := must(Open(dir))
	content := []byte("a small blob's content")
	small, large := s.PutBlob(content), s.PutBlob(random(1, SmallBlob+1))
	check(errors.Join(s.Mark("m", []byte("value"), true), s.Close()))
	path, largePath := filepath.Join(dir, databaseFile), filepath.Join(dir, blobsDir, large.String())
	check(os.WriteFile(path, bytes.ReplaceAll(must(os.ReadFile(path)), content, bytes.ToUpper(content)), fileMode))
	check(errors.Join(os.Chmod(largePath, fileMode), os.Truncate(largePath, 10), os.Truncate(filepath.Join(dir, marksDir, markFile("m")), 8)))
	s = must(Open(dir))
	defer s.Close()
	_, err := s.ReadBlob(small)
	wantError(t, err, ErrDamaged)
	wantError(t, s.VerifyBlob(large), ErrDamaged)
	if s.Has(small) || s.Has(large) || s.ReadMark("m") != nil {
		t.Error("something damaged is still there")
	}
}

func BenchmarkFirstOpenAndCommit(b *testing.B) {
	for b.Loop() {
		s := must(Open(b.TempDir()))
		check(errors.Join(s.Commit(map[string][]byte{"state": {1}}), s.Close()))
	}
}

func BenchmarkOpenWith20000Blobs(b *testing.B) {
	dir := b.TempDir()
	s := must(Open(dir))
	for i := range 20_000 {
		data := fmt.Append(random(1, 5000), i)
		check(s.Import(blob.Sum(data), bytes.NewReader(data)))
	}
	check(s.Close())
	for b.Loop() {
		check(must(Open(dir)).Close())
	}
}

func BenchmarkCommit(b *testing.B) {
	for _, size := range []int{1e3, 1e6, 1e8} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			s, changes := must(Open(b.TempDir())), map[string][]byte{"state": random(1, size)}
			defer s.Close()
			b.ReportAllocs()
			for b.Loop() {
				check(s.Commit(changes))
			}
		})
	}
}

func BenchmarkMark(b *testing.B) {
	s := must(Open(b.TempDir()))
	defer s.Close()
	for b.Loop() {
		check(s.Mark("starts", []byte{1}, true))
	}
}

func TestRisingKeysFillTheDatabase(t *testing.T) {
	const count, size = 2000, 200
	dir := t.TempDir()
	s, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	changes := map[string][]byte{}
	for i := range count {
		changes[fmt.Sprintf("%08d", i)] = make([]byte, size)
	}
	d := diskOf(s)
	if err := errors.Join(s.Commit(changes), d.fold(change{})); err != nil {
		t.Fatal(err)
	}
	var used int
	err = d.db.view(func(tx *bolt.Tx) error {
		used = tx.Bucket([]byte(recordsBucket)).Stats().LeafAlloc
		return nil
	})
	if err = errors.Join(err, s.Close()); err != nil || used > count*size*3/2 {
		t.Errorf("%d bytes take %d in the database (%v)", count*size, used, err)
	}
}
