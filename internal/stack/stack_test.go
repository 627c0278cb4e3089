package stack

import (
	"runtime/debug"
	"testing"
	"unsafe"
)

// moves reports whether the stack is copied while work runs.
func moves(work func()) bool {
	var local byte
	before := uintptr(unsafe.Pointer(&local))
	work()
	return before != uintptr(unsafe.Pointer(&local))
}

func descend(depth int) byte {
	var room [256]byte
	if room[depth] = byte(depth); depth > 0 {
		return descend(depth-1) + room[depth/2]
	}
	return 0
}

func TestAReservedStackNeedNotGrowSoon(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection shrinks stacks
	moved := make(chan bool)
	go func() {
		Reserve()
		moved <- moves(func() { descend(24) })
	}()
	if <-moved {
		t.Error("the stack grew again")
	}
}
