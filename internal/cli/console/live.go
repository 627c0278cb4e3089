package console

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	framePeriod = 50 * time.Millisecond
	// idlePeriod keeps ages fresh, and follows a terminal that is resized.
	idlePeriod = time.Second
)

// Picture returns the rows to show, given how many fit. It is called on another goroutine.
type Picture func(height int) []Row

// Live is a part of a terminal that is redrawn in place. A slow terminal never holds up Show.
type Live struct {
	screen  Screen
	clock   clock.Clock
	changed chan struct{}
	closed  chan struct{}
	painter sync.WaitGroup

	mu      sync.Mutex
	picture Picture

	shown string
	lines int
}

// NewLive starts at the cursor of a screen, which must be a terminal. A nil clock is the system's.
func NewLive(screen Screen, c clock.Clock) *Live {
	l := &Live{screen: screen, clock: clock.OrSystem(c), changed: make(chan struct{}, 1), closed: make(chan struct{})}
	l.painter.Go(l.paint)
	return l
}

// Show replaces the picture. Those that come faster than the eye can follow are skipped.
func (l *Live) Show(picture Picture) {
	l.mu.Lock()
	l.picture = picture
	l.mu.Unlock()
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

// Close draws the last picture, and leaves the cursor below it.
func (l *Live) Close() {
	close(l.closed)
	l.painter.Wait()
	l.draw()
}

func (l *Live) paint() {
	for l.wait(idlePeriod, l.changed) {
		l.draw()
		l.wait(framePeriod, nil)
	}
}

func (l *Live) wait(period time.Duration, early <-chan struct{}) (open bool) {
	due, stop := clock.After(l.clock, period)
	defer stop()
	select {
	case <-due:
	case <-early:
	case <-l.closed:
		return false
	}
	return true
}

func (l *Live) draw() {
	l.mu.Lock()
	picture := l.picture
	l.mu.Unlock()
	if picture == nil {
		return
	}
	// A row that wraps or scrolls away could not be drawn over.
	width, height := l.screen.Size()
	height = max(height-1, 1)
	rows := picture(height)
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
