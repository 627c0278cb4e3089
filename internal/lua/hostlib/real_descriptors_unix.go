//go:build unix

package hostlib

import (
	"errors"
	"math"
	"os"
	"syscall"
)

// Descriptors implements Machine. A new descriptor gets the lowest free number, so all below it are open.
func (realDescriptors) Descriptors() (limit, open int) {
	limit = math.MaxInt32
	var allowed syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &allowed) == nil {
		limit = int(min(allowed.Cur, math.MaxInt32))
	}
	lowest, err := syscall.Open(os.DevNull, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	switch {
	case err == nil:
		syscall.Close(lowest)
		return limit, lowest
	case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
		return limit, limit
	}
	return limit, 0
}
