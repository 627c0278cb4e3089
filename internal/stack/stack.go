// Package stack saves a goroutine from growing its stack in many steps.
package stack

// Reserve grows the calling goroutine's stack to at least 16 KiB. Go doubles a stack as it fills, and each
// time looks up every frame on it. That took a tenth of an update, and costs least while there are few frames.
func Reserve() { frame(false) }

// frame has a large one, which it need not touch.
//
//go:noinline
func frame(use bool) {
	if use {
		var room [12 << 10]byte
		keep(&room)
	}
}

//go:noinline
func keep(*[12 << 10]byte) {}
