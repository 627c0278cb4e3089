package logbook

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"sync"
)

// pieceSize is what a full pipe takes at a time. Larger writes would make a slow reader look stalled.
const pieceSize = 4 << 10

// Printer returns a writer that keeps each line, and passes everything on to out, which may be nil.
// stream names out in the log. A failure of out is not the app's, so a write never fails.
func (b *Book) Printer(stream string, out io.Writer) io.Writer {
	p := &printer{book: b, out: out, outlet: b.newOutlet(stream)}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.printers = append(b.printers, p)
	return p
}

type printer struct {
	book    *Book
	partial []byte // not yet a whole line; under the book's lock

	mu     sync.Mutex // keeps the pieces of one write together
	out    io.Writer
	outlet *outlet
	// midLine says that out was last given part of a line, and cut that the rest of it was dropped.
	midLine, cut bool
}

func (p *printer) Write(text []byte) (int, error) {
	for line := range bytes.Lines(text) {
		p.book.mu.Lock()
		kept, room := line, maxText+1-len(p.partial)
		if len(line) > room { // a secret that is cut would no longer be found
			kept = []byte(p.book.secrets.Load().Hide(string(line)))
		}
		p.partial = append(p.partial, kept[:min(len(kept), room)]...)
		if line[len(line)-1] == '\n' {
			p.endLine()
		}
		p.book.unlock()
	}
	if p.out != nil {
		p.pass(text)
	}
	return len(text), nil
}

func (p *printer) endLine() {
	message := p.book.kept(strings.TrimRight(string(p.partial), "\r\n"))
	p.book.add(Entry{Time: p.book.clock.Now(), Level: "info", Source: SourcePrint, Message: message})
	p.partial = p.partial[:0]
}

func (p *printer) pass(text []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for piece := range slices.Chunk(text, pieceSize) {
		var own []byte
		if p.cut {
			own = []byte{'\n'}
		}
		own = append(own, piece...)
		do := func() error { _, err := p.out.Write(own); return err }
		if p.outlet.put(&write{do: do, size: len(own), lines: bytes.Count(piece, []byte{'\n'})}, appBacklog) {
			p.midLine, p.cut = piece[len(piece)-1] != '\n', false
		} else {
			p.cut = p.midLine
		}
	}
}
