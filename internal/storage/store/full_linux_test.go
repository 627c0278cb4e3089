package store

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

const fullDir = "LUAT_TEST_STORE_FULL"

func TestAFullDiskRunsOnAndRecovers(t *testing.T)     { onSmallDisk(t, fillAndRecover) }
func TestAReadOnlyDiskRunsOnAndRecovers(t *testing.T) { onSmallDisk(t, lockAndRecover) }

// onSmallDisk runs the test again in a mount namespace of its own, with a small tmpfs.
func onSmallDisk(t *testing.T, test func(t *testing.T, dir string)) {
	if dir := os.Getenv(fullDir); dir != "" {
		if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=2m"); err != nil {
			t.Skip(err)
		}
		test(t, dir)
		return
	}
	child := exec.Command(must(os.Executable()), "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), fullDir+"="+t.TempDir())
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := child.CombinedOutput()
	if child.ProcessState == nil || bytes.Contains(output, []byte("--- SKIP")) {
		t.Skipf("needs user and mount namespaces: %v %s", err, output)
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func fillAndRecover(t *testing.T, dir string) {
	s := must(Open(dir))
	check(errors.Join(s.Commit(map[string][]byte{"state": {1}}), s.Mark("starts", []byte{1}, true)))
	filler := filepath.Join(dir, "filler")
	wantError(t, os.WriteFile(filler, make([]byte, 4<<20), fileMode), syscall.ENOSPC)
	check(s.Close())

	s = must(Open(dir))
	h := s.PutBlob(random(1, 50_000))
	for _, size := range []int{100_000, maxInline + 1} {
		wantError(t, s.Commit(map[string][]byte{"state": random(1, size)}), syscall.ENOSPC)
	}
	check(errors.Join(s.VerifyBlob(h), s.Mark("starts", []byte{2}, true)))
	if got := must(s.Get("state")); len(got) != 1 {
		t.Errorf("a failed commit left %d bytes", len(got))
	}
	check(errors.Join(os.Remove(filler), s.Commit(map[string][]byte{"state": {2}}), s.Close()))

	s = must(Open(dir))
	defer s.Close()
	if s.Notice() != "" || !s.Has(h) || must(s.Get("state"))[0] != 2 {
		t.Errorf("the store did not recover; notice %q", s.Notice())
	}
}

func lockAndRecover(t *testing.T, dir string) {
	remount := func(flags uintptr) { check(syscall.Mount("", dir, "", syscall.MS_REMOUNT|flags, "")) }
	s := must(Open(dir))
	check(s.Commit(map[string][]byte{"state": {1}, "large": random(1, maxInline+1)}))
	check(diskOf(s).detach()) // as after a power cut, the changes are in the journal
	remount(syscall.MS_RDONLY)

	s = must(Open(dir))
	s.AllowOverflow(1 << 20)
	file := random(2, 300<<10)
	check(s.Import(blob.Sum(file), bytes.NewReader(file)))
	wantError(t, s.Commit(map[string][]byte{"state": {2}}), syscall.EROFS)
	spare := must(s.Checkout("clip.bin", blob.Sum(file), false))
	if must(s.Get("state"))[0] != 1 || len(must(s.Get("large"))) != maxInline+1 || !bytes.Equal(must(os.ReadFile(spare)), file) {
		t.Error("the store does not read as it was")
	}
	check(errors.Join(s.Mark("starts", []byte{7}, false), diskOf(s).detach()))
	s = must(Open(dir))
	s.AllowOverflow(1 << 20)
	check(s.Import(blob.Sum(file), bytes.NewReader(file)))
	if !bytes.Equal(s.ReadMark("starts"), []byte{7}) || must(s.Checkout("clip.bin", blob.Sum(file), false)) != spare {
		t.Error("after a kill, the mark or the checkout is not found again")
	}
	remount(0)
	check(s.Mark("starts", []byte{8}, true))
	check(errors.Join(s.Commit(map[string][]byte{"state": {3}}), s.Close()))
	_, err := os.Stat(filepath.Dir(filepath.Dir(filepath.Dir(spare))))
	wantError(t, err, os.ErrNotExist)

	s = must(Open(dir))
	if s.Notice() != "" || s.VerifyBlob(blob.Sum(file)) != nil || must(s.Get("state"))[0] != 3 || must(s.Get("large")) == nil {
		t.Errorf("the store did not recover; notice %q", s.Notice())
	}
	check(errors.Join(s.Close(), os.Truncate(filepath.Join(dir, databaseFile), 100)))
	remount(syscall.MS_RDONLY)
	s = must(Open(dir))
	wantError(t, s.Commit(map[string][]byte{"state": {4}}), syscall.EROFS)
	if !s.Lost() || s.Notice() == "" {
		t.Error("a damaged store on a read-only disk says nothing")
	}
}
