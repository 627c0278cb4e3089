package hostlib

import (
	"bytes"
	"unsafe"
)

// idleBuffer is the most that an empty Buffer holds on to.
const idleBuffer = 1 << 10

// Buffer holds bytes until they are taken. One goroutine at a time may use it.
type Buffer struct {
	bytes []byte
	start int // of what is unread

	delimiter string // of the last Index
	searched  int    // no delimiter starts in so many of the unread bytes
}

// Add appends p.
func (b *Buffer) Add(p []byte) {
	if unread := b.Unread(); len(b.bytes)+len(p) > cap(b.bytes) && b.start >= len(unread) {
		b.bytes, b.start = b.bytes[:copy(b.bytes, unread)], 0
	}
	b.bytes = append(b.bytes, p...)
}

// Unread returns the bytes that wait, without taking them.
func (b *Buffer) Unread() []byte { return b.bytes[b.start:] }

// Len returns how many bytes wait.
func (b *Buffer) Len() int { return len(b.bytes) - b.start }

// Take takes n bytes, or as many as wait.
func (b *Buffer) Take(n int) string {
	taken := b.Unread()[:min(n, b.Len())]
	b.start, b.searched = b.start+len(taken), 0
	if size := cap(b.bytes); b.Len() == 0 && size > idleBuffer {
		b.bytes, b.start = nil, 0
		// Nothing writes to the array any more, so text that fills most of it needs no copy.
		if len(taken) > size/2 {
			return unsafe.String(&taken[0], len(taken))
		}
	}
	return string(taken)
}

// Index returns how many bytes come before the delimiter, or -1. It searches no byte twice while it waits for one.
func (b *Buffer) Index(delimiter string) int {
	if delimiter != b.delimiter {
		b.delimiter, b.searched = delimiter, 0
	}
	i := bytes.Index(b.Unread()[b.searched:], []byte(delimiter))
	if i < 0 {
		b.searched = max(0, b.Len()-len(delimiter)+1)
		return -1
	}
	b.searched += i
	return b.searched
}
