package console

import (
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	framePeriod = 50 * time.Millisecond
	// idlePeriod is how often an unchanged view is redrawn, for times such as "5 minutes ago" and for a resized terminal.
	idlePeriod = time.Second
)

// View returns the rows to show, given how many fit. It is called on another goroutine.
type View func(height int) []Row

// Live is a part of a terminal that is redrawn in place. A slow terminal never holds up Show.
// One goroutine may call its methods.
type Live struct {
	screen Screen
	next   chan View // holds the view that has yet to be drawn
	// Close closes closing, and redraw closes done.
	closing, done chan struct{}

	shown string
	lines int
}

// NewLive starts at the cursor of a screen, which must be a terminal.
func NewLive(screen Screen) *Live {
	l := &Live{screen: screen, next: make(chan View, 1), closing: make(chan struct{}), done: make(chan struct{})}
	go l.redraw()
	return l
}

// Show replaces the view. Of several within one frame period, only the last is drawn.
func (l *Live) Show(view View) {
	select {
	case <-l.next:
	default:
	}
	l.next <- view
}

// Close draws the last view, and leaves the cursor below it.
func (l *Live) Close() {
	close(l.next)
	close(l.closing)
	<-l.done
}

func (l *Live) redraw() {
	defer close(l.done)
	for view, open := <-l.next; open; {
		l.draw(view)
		select {
		case <-time.After(framePeriod):
		case <-l.closing:
		}
		select {
		case view, open = <-l.next:
		case <-time.After(idlePeriod):
		}
	}
}

func (l *Live) draw(view View) {
	// A row that wraps or scrolls away could not be drawn over.
	width, height := l.screen.Size()
	height = max(height-1, 1)
	rows := view(height)
	rows = rows[:min(len(rows), height)]
	var frame strings.Builder
	for _, row := range rows {
		frame.WriteString(l.screen.render(row, max(width-1, 1)) + "\x1b[K\n")
	}
	if frame.String() == l.shown {
		return
	}
	back := "\r"
	if l.lines > 0 {
		back += fmt.Sprintf("\x1b[%dA", l.lines)
	}
	l.shown, l.lines = frame.String(), len(rows)
	_, _ = io.WriteString(l.screen, back+l.shown+"\x1b[J")
}
