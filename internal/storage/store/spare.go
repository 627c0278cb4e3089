package store

import (
	"errors"
	"os"
	"path/filepath"
	"sync"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// spare gives the folders that stand in for a store's own while that is full or read-only.
type spare struct {
	owner string // the store's folder; empty in memory

	mu        sync.Mutex
	temporary string
}

// shared returns a folder in the system's memory, which outlasts the process but not a power cut, or "" if there is none.
// Its name follows from the store's, so a node that is killed finds its files again.
func (s *spare) shared(create bool) string {
	if s.owner == "" {
		return ""
	}
	return sharedMemory("luat-go-"+blob.Sum([]byte(s.owner)).String()[:16], create)
}

// forCheckouts prefers memory, since the temporary folder may be on the same disk.
func (s *spare) forCheckouts(executable bool) (_ string, err error) {
	if dir := s.shared(true); dir != "" && (!executable || mayExecute(dir)) {
		return filepath.Join(dir, checkoutsDir), nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.temporary == "" {
		s.temporary, err = os.MkdirTemp("", "luat-go-")
	}
	return s.temporary, err
}

// checkoutDirs returns those that may hold files.
func (s *spare) checkoutDirs() (dirs []string) {
	if dir := s.shared(false); dir != "" {
		dirs = append(dirs, filepath.Join(dir, checkoutsDir))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.temporary != "" {
		dirs = append(dirs, s.temporary)
	}
	return dirs
}

// close keeps only the marks.
func (s *spare) close() (err error) {
	for _, dir := range s.checkoutDirs() {
		err = errors.Join(err, os.RemoveAll(dir))
	}
	_ = os.Remove(s.shared(false)) // unless it holds a mark
	return err
}
