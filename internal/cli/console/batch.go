package console

import (
	"bufio"
	"io"
	"sync"
	"time"
)

const batchDelay = 2 * time.Millisecond

// Batch gathers many small writes into few, and delays none by more than a moment. It is safe for concurrent use.
type Batch struct {
	mu      sync.Mutex
	out     *bufio.Writer
	pending bool // a flush is due
}

// NewBatch returns a Batch that writes to out. Flush it at the end.
func NewBatch(out io.Writer) *Batch { return &Batch{out: bufio.NewWriterSize(out, 64<<10)} }

func (b *Batch) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.pending {
		b.pending = true
		time.AfterFunc(batchDelay, func() { _ = b.Flush() }) // the next Write returns the error
	}
	return b.out.Write(p)
}

// Flush writes what waits.
func (b *Batch) Flush() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.pending = false
	return b.out.Flush()
}

// Before returns a writer to other, which stays in order with b.
func (b *Batch) Before(other io.Writer) io.Writer { return behind{b, other} }

type behind struct {
	first *Batch
	out   io.Writer
}

func (b behind) Write(p []byte) (int, error) {
	_ = b.first.Flush() // its own writer hears of that
	return b.out.Write(p)
}
