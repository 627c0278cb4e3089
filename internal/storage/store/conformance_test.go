package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func random(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// subject is a store under test. kill replaces it by what a restart after kill -9 finds.
type subject struct {
	Store
	kill func()
}

func onBoth(t *testing.T, test func(*testing.T, *subject)) {
	t.Run("memory", func(t *testing.T) {
		s := &subject{Store: NewMemory()}
		s.kill = func() {
			old := s.Store.(*Memory)
			s.Store = old.Crash()
			_ = old.Close()
		}
		defer func() { check(s.Close()) }()
		test(t, s)
	})
	t.Run("disk", func(t *testing.T) {
		dir := t.TempDir()
		s := &subject{Store: must(Open(dir))}
		s.kill = func() {
			check(diskOf(s.Store).detach())
			if s.Store = must(Open(dir)); s.Notice() != "" {
				t.Error(s.Notice())
			}
		}
		defer func() { check(s.Close()) }()
		test(t, s)
	})
}

func TestRecords(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		s.kill()
		large, reused := random(1, maxInline+1), []byte("one")
		check(s.Commit(map[string][]byte{"a/1": reused, "a/2": {}, "a/3": large, "b": large}))
		clear(reused)
		clear(must(s.Get("a/1")))
		check(s.Commit(map[string][]byte{"b": nil, "never": nil}))
		if s.Commit(map[string][]byte{"a/1": nil, "": {1}}) == nil {
			t.Error("accepted an empty key")
		}
		s.kill()
		for key, want := range map[string][]byte{"a/1": []byte("one"), "a/2": {}, "a/3": large, "b": nil, "": nil} {
			if got := must(s.Get(key)); !bytes.Equal(got, want) || (got == nil) != (want == nil) {
				t.Errorf("%q has %d bytes", key, len(got))
			}
		}
		if keys := must(s.Keys("a/")); !slices.Equal(keys, []string{"a/1", "a/2", "a/3"}) || len(must(s.Keys("b"))) > 0 {
			t.Errorf("got %v", keys)
		}
		check(s.Close())
		wantError(t, s.Commit(map[string][]byte{"a": {}}), ErrClosed)
	})
}

func TestMarks(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		check(errors.Join(s.Mark("../a", []byte("long value"), true), s.Mark("../a", []byte("x"), true), s.Mark("b", []byte("y"), true), s.Mark("b", nil, true)))
		s.kill()
		if string(s.ReadMark("../a")) != "x" || s.ReadMark("b") != nil || s.ReadMark("c") != nil || s.Mark("c", make([]byte, MaxMark+1), true) == nil {
			t.Errorf("got %q, %q, %q", s.ReadMark("../a"), s.ReadMark("b"), s.ReadMark("c"))
		}
	})
}

func TestSmallBlobsWaitForACommit(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		kept, empty := s.PutBlob([]byte("kept")), s.PutBlob(nil)
		check(s.Commit(nil))
		lost := s.PutBlob([]byte("lost"))
		check(s.VerifyBlob(lost))
		s.kill()
		if s.Has(lost) || string(must(s.ReadBlob(kept))) != "kept" || !s.Has(empty) || len(must(s.ReadBlob(empty))) != 0 {
			t.Error("the wrong blobs outlasted the crash")
		}
		wantError(t, s.VerifyBlob(lost), ErrNotFound)
		for i := range byte(maxPending / SmallBlob) {
			s.PutBlob(random(i, SmallBlob))
		}
		s.kill()
		check(s.VerifyBlob(blob.Sum(random(0, SmallBlob))))
	})
}

func TestImportVerifies(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		for _, size := range []int{1, SmallBlob, SmallBlob + 1} {
			data := random(1, size)
			h := blob.Sum(data)
			wantError(t, s.Import(h, bytes.NewReader(random(2, size))), ErrDamaged)
			wantError(t, s.VerifyBlob(h), ErrNotFound)
			check(s.Import(h, bytes.NewReader(data)))
			content, got, err := s.OpenBlob(h)
			check(err)
			must(content.Seek(-1, io.SeekEnd))
			if got != int64(size) || !bytes.Equal(must(io.ReadAll(content)), data[size-1:]) {
				t.Errorf("%d bytes came back as %d", size, got)
			}
			check(content.Close())
		}
	})
}

func TestAPartialResumes(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		data := random(1, 1000)
		h := blob.Sum(data)
		p := must(s.Partial(h))
		must(p.WriteAt(make([]byte, 2000), 0))
		wantError(t, p.Finish(), ErrDamaged)

		p = must(s.Partial(h))
		_, err := s.Partial(h)
		wantError(t, err, ErrBusy)
		must(p.WriteAt(data[500:], 500))
		check(p.Close())
		s.kill()
		wantError(t, s.VerifyBlob(h), ErrNotFound)
		p = must(s.Partial(h))
		must(p.WriteAt(data[:500], 0))
		check(errors.Join(p.Finish(), p.Close()))
		if _, err := p.WriteAt([]byte{0}, 0); err == nil {
			t.Error("wrote to a finished blob")
		}
		s.kill()
		check(s.VerifyBlob(h))
	})
}

func TestCheckout(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		for i, size := range []int{10, 10, SmallBlob + 1, SmallBlob + 1} {
			data, name, executable := random(1, size), fmt.Sprint("my files/", i), i%2 == 1
			path := must(s.Checkout(name, s.PutBlob(data), executable))
			mode := must(os.Stat(path)).Mode()
			if !bytes.Equal(must(os.ReadFile(path)), data) || filepath.Base(filepath.Dir(path)) != "my files" ||
				mode&0o222 != 0 || runtime.GOOS != "windows" && (mode&0o100 != 0) != executable {
				t.Errorf("%s has mode %v, or the wrong content", path, mode)
			}
			check(errors.Join(s.Commit(nil), os.Remove(path), os.WriteFile(path, nil, mode)))
			s.kill()
			if path = must(s.Checkout(name, blob.Sum(data), executable)); !bytes.Equal(must(os.ReadFile(path)), data) {
				t.Errorf("%s stayed empty", path)
			}
		}
		for _, name := range []string{"", ".", "../x", "/x", "a/../../x"} {
			if path, err := s.Checkout(name, s.PutBlob(nil), false); err == nil {
				t.Errorf("%q gave %s", name, path)
			}
		}
	})
}

func TestPrune(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		var groups [2][]blob.Hash
		var paths [2]string
		for i := range byte(2) {
			small, large := s.PutBlob([]byte{i}), s.PutBlob(random(i, SmallBlob+1))
			check(s.Commit(nil))
			groups[i] = []blob.Hash{small, large, s.PutBlob([]byte{i, i})}
			paths[i] = must(s.Checkout("file", large, false))
		}
		closed, open := must(s.Partial(blob.Hash{1})), must(s.Partial(blob.Sum([]byte("open"))))
		must(closed.WriteAt([]byte("x"), 0))
		must(open.WriteAt([]byte("open"), 0))
		check(closed.Close())
		check(s.Prune(func(h blob.Hash) bool { return slices.Contains(groups[0], h) }))
		check(open.Finish())
		for i := range groups[0] {
			if !s.Has(groups[0][i]) || s.Has(groups[1][i]) {
				t.Errorf("blob %d was wrongly kept or removed", i)
			}
		}
		must(os.Stat(paths[0]))
		_, err := os.Stat(paths[1])
		wantError(t, err, fs.ErrNotExist)
		closed = must(s.Partial(blob.Hash{1}))
		defer closed.Close()
		_, err = closed.ReadAt(make([]byte, 1), 0)
		wantError(t, err, io.EOF)
	})
}

func TestConcurrentUse(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		var group sync.WaitGroup
		for i := range byte(4) {
			group.Go(func() {
				for j := range byte(10) {
					h := s.PutBlob([]byte{i, j})
					check(s.Commit(map[string][]byte{"state": bytes.Repeat([]byte{i}, maxInline+1)}))
					if got := must(s.Get("state")); bytes.Count(got, got[:1]) != maxInline+1 || !s.Has(h) {
						t.Error("a value is mixed, or a blob is gone")
					}
				}
			})
		}
		group.Wait()
	})
}

func TestAFullMemoryRunsOnAndRecovers(t *testing.T) {
	s := NewMemory()
	check(s.Mark("starts", []byte{1}, true))
	s.SetFull(true)
	h := s.PutBlob([]byte("update"))
	wantError(t, s.Commit(map[string][]byte{"a": {1}}), syscall.ENOSPC)
	check(errors.Join(s.VerifyBlob(h), s.Mark("starts", []byte{2}, true)))
	var err error
	for i := 0; err == nil && i <= maxPending/SmallBlob; i++ {
		data := random(byte(i), SmallBlob)
		err = s.Import(blob.Sum(data), bytes.NewReader(data))
	}
	wantError(t, err, syscall.ENOSPC)
	s.SetFull(false)
	check(s.Commit(nil))
	if s = s.Crash(); !s.Has(h) || must(s.Get("a")) != nil {
		t.Error("the blob is lost, or the failed commit took effect")
	}
}

func TestCrashAtWrite(t *testing.T) {
	s := NewMemory()
	crashed := s.CrashAtWrite(2)
	check(s.Commit(map[string][]byte{"a": {1}}))
	wantError(t, s.Commit(map[string][]byte{"a": {2}}), ErrCrashed)
	wantError(t, s.Mark("m", []byte{1}, true), ErrCrashed)
	<-crashed
	if got := must(s.Crash().Get("a")); got[0] != 1 {
		t.Errorf("got %v", got)
	}
}

func TestAWriteOutlastsAKillAndAfterACommitAPowerCut(t *testing.T) {
	onBoth(t, func(t *testing.T, s *subject) {
		check(s.Write(map[string][]byte{"a": {1}}))
		if s.kill(); must(s.Get("a")) == nil {
			t.Error("a kill lost it")
		}
	})
	m := NewMemory()
	check(errors.Join(m.Write(map[string][]byte{"a": {1}}), m.Commit(nil), m.Write(map[string][]byte{"a": {2}, "b": {2}})))
	if got := recordsOf(m.CutPower()); len(got) != 1 || got["a"][0] != 1 {
		t.Errorf("a power cut left %v", got)
	}
}

func TestAMarkWithoutASyncOutlastsOnlyTheProcess(t *testing.T) {
	s := NewMemory()
	check(errors.Join(s.Mark("m", []byte("synced"), true), s.Mark("m", []byte("written"), false)))
	if killed, cut := s.Crash().ReadMark("m"), s.CutPower().ReadMark("m"); string(killed) != "written" || string(cut) != "synced" {
		t.Errorf("after a kill it is %q, and after a power cut %q", killed, cut)
	}
}
