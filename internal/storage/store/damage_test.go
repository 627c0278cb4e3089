package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// killed returns the folder of a store that has records in both its database and its journal.
func killed(t *testing.T) (string, map[string][]byte) {
	dir, records := filled(t)
	s := must(Open(dir))
	for i := range 5 {
		key := fmt.Sprint("late", i)
		records[key] = []byte(key)
		check(s.Commit(map[string][]byte{key: records[key]}))
	}
	check(diskOf(s).detach())
	return dir, records
}

func overwrite(path string, at int, data []byte) {
	file := must(os.OpenFile(path, os.O_WRONLY, 0))
	must(file.WriteAt(data, int64(at)))
	check(file.Close())
}

func TestEitherHeaderPageMayBeLost(t *testing.T) {
	size := os.Getpagesize()
	for page := range 2 {
		for _, garbage := range [][]byte{make([]byte, size), random(1, size), random(2, 4)} {
			dir, records := killed(t)
			// The first commit must restore the page, or the loss of the other would be the end.
			for _, torn := range []int{page, 1 - page} {
				overwrite(filepath.Join(dir, databaseFile), torn*size, garbage)
				s := must(Open(dir))
				if s.Lost() || !maps.EqualFunc(records, recordsOf(s), bytes.Equal) {
					t.Fatalf("page %d: records were lost; notice %q", torn, s.Notice())
				}
				records["next"] = []byte{byte(torn)}
				check(errors.Join(s.Commit(map[string][]byte{"next": records["next"]}), diskOf(s).detach()))
			}
		}
	}
}

func TestDamageInsideTheJournalIsToldUntilSomeoneActs(t *testing.T) {
	for name, test := range map[string]struct {
		damage  func(path string)
		records int
		act     func(s Store, dir string) error
	}{
		"garbled": {func(path string) { overwrite(path, labelSize+2*4096+20, []byte("?")) }, 62, func(s Store, _ string) error { return s.Dismiss() }},
		"emptied": {func(path string) { check(os.Truncate(path, 0)) }, 60, func(s Store, _ string) error { return s.Dismiss() }},
		"zeroed":  {func(path string) { overwrite(path, 0, make([]byte, 64<<10)) }, 60, func(s Store, _ string) error { return s.Dismiss() }},
		"missing": {func(path string) { check(os.Remove(path)) }, 60, func(_ Store, dir string) error { return os.RemoveAll(filepath.Join(dir, damagedDir)) }},
	} {
		dir, _ := killed(t)
		test.damage(filepath.Join(dir, journalFile))
		s := must(Open(dir))
		if kept := len(recordsOf(s)); !s.Lost() || kept != test.records {
			t.Errorf("%s: %d records, and the notice %q", name, kept, s.Notice())
		}
		must(os.Stat(filepath.Join(dir, damagedDir, "1", journalFile)))
		check(errors.Join(s.Commit(map[string][]byte{"new": {1}}), s.Close()))

		s = must(Open(dir))
		if s.Lost() || !strings.Contains(s.Notice(), journalFile) {
			t.Errorf("%s: after a restart the notice is %q", name, s.Notice())
		}
		if check(test.act(s, dir)); s.Notice() != "" {
			t.Errorf("%s: the notice stays", name)
		}
		check(s.Close())
	}
}

// A status and a restore meet in this way. The race detector is part of the check.
func TestANoticeCanBeDismissedWhileItIsRead(t *testing.T) {
	dir, _ := killed(t)
	check(os.Remove(filepath.Join(dir, journalFile)))
	s := must(Open(dir))
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() {
			for notice := s.Notice(); notice != ""; notice = s.Notice() {
				if !strings.Contains(notice, journalFile) {
					t.Errorf("the notice is %q", notice)
					return
				}
			}
		})
	}
	check(s.Dismiss())
	readers.Wait()
	check(s.Close())
}

func TestTheJournalsLabelMayBeLost(t *testing.T) {
	dir, records := killed(t)
	overwrite(filepath.Join(dir, journalFile), 0, random(1, labelSize))
	for range 2 {
		if wantWholeOrFresh(t, dir, records) {
			t.Error("it was taken for damaged")
		}
	}
}

func TestAMissingDatabaseIsTold(t *testing.T) {
	dir, _ := killed(t)
	check(os.Remove(filepath.Join(dir, databaseFile)))
	s := must(Open(dir))
	if !s.Lost() || !strings.Contains(s.Notice(), "it is missing") {
		t.Errorf("the notice is %q", s.Notice())
	}
	check(s.Close())
}

func TestAStoreTooLargeToMapIsLeftAlone(t *testing.T) {
	dir, records := killed(t)
	usual := maxMappable
	maxMappable = 1000
	_, err := Open(dir)
	maxMappable = usual
	if err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "64-bit") {
		t.Errorf("got %v", err)
	}
	if wantWholeOrFresh(t, dir, records) {
		t.Error("it was taken for damaged")
	}
}

func FuzzJournalFrame(f *testing.F) {
	seed := newChange()
	seed.records["a"], seed.records["b"], seed.blobs[[32]byte{1}] = encodeEntry("a", kindValue, []byte("one")), nil, []byte("two")
	f.Add(seed.encode())
	f.Fuzz(func(t *testing.T, frame []byte) {
		first, second := newChange(), newChange()
		if first.decode(frame) != nil {
			return
		}
		check(second.decode(first.encode()))
		if !maps.EqualFunc(first.records, second.records, bytes.Equal) || !maps.EqualFunc(first.blobs, second.blobs, bytes.Equal) {
			t.Errorf("%v became %v", first, second)
		}
	})
}

func TestVerifyFindsALargeValueThatHasRotted(t *testing.T) {
	dir := t.TempDir()
	s := must(Open(dir))
	check(s.Commit(map[string][]byte{"large": random(1, 1<<20), "small": {1}}))
	check(errors.Join(s.Verify("large"), s.Verify("small"), s.Verify("absent")))
	overwrite(must(filepath.Glob(filepath.Join(dir, valuesDir, "*")))[0], 1000, []byte("rot"))
	wantError(t, s.Verify("large"), ErrDamaged)
	check(errors.Join(s.Commit(map[string][]byte{"large": random(1, 1<<20)}), s.Verify("large"), s.Close()))
}
