package store

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

const fullDir = "LUAT_TEST_STORE_FULL"

// The test runs itself again in a mount namespace of its own, where it fills a small tmpfs.
func TestAFullDiskRunsOnAndRecovers(t *testing.T) {
	if dir := os.Getenv(fullDir); dir != "" {
		if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=2m"); err != nil {
			t.Skip(err)
		}
		fillAndRecover(t, dir)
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
