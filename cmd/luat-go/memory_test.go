package main

import (
	"testing"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

func TestTheDefaultMemoryLimitFollowsTheMachineAndTheCgroup(t *testing.T) {
	none := func() (uint64, error) { return 0, memlimit.ErrNoLimit }
	for want, sources := range map[int64][]memlimit.Provider{
		300 << 20: {memlimit.Limit(500 << 20), none},
		60 << 20:  {memlimit.Limit(500 << 20), memlimit.Limit(100 << 20)},
		1 << 30:   {memlimit.Limit(16 << 30), none},
	} {
		if got := defaultMemory(sources...); got != want {
			t.Errorf("got %d, want %d", got, want)
		}
	}
}
