package hostlib

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/clock"
)

// The process's limit of descriptors is cut into four shares: for the version that runs, for the one that
// is to replace it, for the clients of the app's servers, and the node's reserve.
const (
	shares = 4
	// maxShare holds where the limit is huge, since each descriptor also costs memory, and each program a thread.
	maxShare = 4096
	// reclaimPause is how many times its own length a Reclaim that was not enough holds off the next.
	reclaimPause = 10
)

var errReserve = errors.New("too many open files")

// Take counts n descriptors that are about to be opened, or says why they may not be. Call release when they are closed.
type Take func(n int) (release func(), err error)

// share counts the descriptors of one version, or of the app's clients.
type share struct {
	machine Machine
	// yields makes it stop short of the reserve, so that it never causes a version to be refused.
	yields bool
	held   atomic.Int64
}

func (s *share) add(n int) int { return int(s.held.Add(int64(n))) }

func (s *share) take(n int) (err error) {
	limit, open := s.machine.Descriptors()
	size := min(limit/shares, maxShare)
	reserve := size
	if s.yields {
		reserve += size / 2
	}
	switch held := s.add(n); {
	case held > size:
		err = fmt.Errorf("too many open files: the app holds its limit of %d descriptors for files, sockets and programs; close those that it no longer needs", size)
	// A program that embeds the node may have used up the room. Even so an eighth is granted, so that a fix can start.
	case held > size/8 && open+n > limit-reserve:
		err = fmt.Errorf("%w: the process has %d of its %d descriptors open, and the node needs the rest; close some, or raise the limit (ulimit -n)", errReserve, open, limit)
	}
	if err != nil {
		s.add(-n)
	}
	return err
}

func (s *share) releaser(n int) func() { return sync.OnceFunc(func() { s.add(-n) }) }

// Take is the version's Take, for descriptors that have no Lease.
func (v *Version) Take(n int) (release func(), err error) {
	if err := v.take(n); err != nil {
		return nil, err
	}
	return v.share.releaser(n), nil
}

func (v *Version) take(n int) error {
	v.host.leases.endDropped()
	err := v.share.take(n)
	if err != nil {
		err = v.reclaimAndTake(n)
	}
	if err != nil && v.Refused != nil {
		v.Refused(err)
	}
	return err
}

func (v *Version) reclaimAndTake(n int) (err error) {
	v.reclaiming.Lock()
	defer v.reclaiming.Unlock()
	granted := false
	enough := func() bool {
		if !granted {
			v.host.leases.endDropped()
			err = v.share.take(n)
			granted = err == nil
		}
		return granted
	}
	if enough() {
		return nil
	}
	// What earlier versions have left to be claimed makes way. The newest is the most likely to be a leak.
	for _, l := range slices.Backward(v.host.leases.unclaimed()) {
		if errors.Is(err, errReserve) {
			l.EndIfHeldBy(nil)
			enough()
		}
	}
	now := clock.System{}.Now
	if began := now(); !granted && !began.Before(v.nextReclaim) {
		v.share.machine.Reclaim(enough)
		if !enough() {
			v.nextReclaim = now().Add(reclaimPause * now().Sub(began))
		}
	}
	return err
}
