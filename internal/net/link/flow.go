package link

import (
	"errors"
	"time"

	"github.com/luat-go/luat-go/internal/congestion"
	"github.com/luat-go/luat-go/internal/fifo"
)

const (
	// A ping follows each quarter of the window, within these bounds.
	minPingGap = 2 << 10
	maxPingGap = 256 << 10

	// loneFlight holds the announcement of a small release, which then needs no pong.
	loneFlight = 6 << 10
	idleTime   = time.Second

	// A link counts as slow from a round trip above the first until one below the second.
	slowRoundTrip  = 250 * time.Millisecond
	quickRoundTrip = 25 * time.Millisecond
)

var errStrayPong = errors.New("it answered a ping that was not sent")

// flow keeps a link's unconfirmed bytes within a window. The rest wait in the lanes,
// where an Urgent frame can pass them, and not in a router, a relay or the kernel.
// Pings travel between the bytes, and each pong confirms what went before its ping.
type flow struct {
	enabled bool // format 1 has no pings

	window   congestion.Window
	inFlight byLane
	unpinged byLane // the part of it that came after the last ping
	pings    fifo.Queue[ping]
	active   time.Time // of the last pong, or restart
	measured bool      // a ping has left
	slow     bool
	pongsDue int
}

// byLane counts bytes.
type byLane [lanes]int

func (b byLane) total() int { return b[Urgent] + b[Normal] + b[Bulk] }

type ping struct {
	at    time.Time
	ahead int
	bytes byLane
}

// open reports whether a lane may send. Each has a share of the window that the others cannot take.
func (f *flow) open(priority Priority) bool {
	size := f.window.Size()
	return !f.enabled || f.inFlight.total() < size || f.inFlight[priority] < size/4
}

func (f *flow) pingGap() int { return min(max(f.window.Size()/4, minPingGap), maxPingGap) }

// batchSize is how much to write at once.
func (f *flow) batchSize() int {
	if !f.enabled {
		return maxBatch
	}
	return min(f.pingGap(), maxBatch)
}

// resume is called when a link that had nothing to write gets a frame.
func (f *flow) resume(now time.Time) {
	if f.pings.Len() == 0 && now.Sub(f.active) > idleTime {
		f.window.Restart()
		f.inFlight, f.unpinged, f.active = byLane{}, byLane{}, now
	}
}

func (f *flow) sent(priority Priority, bytes int) {
	if f.enabled {
		f.inFlight[priority] += bytes
		f.unpinged[priority] += bytes
	}
}

// pingDue is also true of a link's first bytes, to time the round trip before any load.
func (f *flow) pingDue() bool {
	unpinged := f.unpinged.total()
	return unpinged >= f.pingGap() || unpinged > 0 && !f.measured
}

// worthPing reports whether a frame with none behind it should ask for a pong. That wakes this end, and most links are idle again by then.
func (f *flow) worthPing() bool {
	return !f.measured || f.inFlight.total() >= min(f.window.Size()*3/4, loneFlight)
}

// startPing reports whether a ping must follow the bytes that were just counted.
func (f *flow) startPing(now time.Time) bool {
	if !f.pingDue() {
		return false
	}
	ahead := f.inFlight.total() - f.unpinged.total()
	f.pings.Push(ping{at: now, ahead: ahead, bytes: f.unpinged})
	f.unpinged, f.measured = byLane{}, true
	return true
}

func (f *flow) confirm(pongs uint64, now time.Time) error {
	if pongs > uint64(f.pings.Len()) {
		return errStrayPong
	}
	for range pongs {
		p := f.pings.Pop()
		for lane, bytes := range p.bytes {
			f.inFlight[lane] -= bytes
		}
		roundTrip := now.Sub(p.at)
		f.window.Observe(p.ahead, p.bytes.total(), roundTrip)
		f.slow = roundTrip > slowRoundTrip || f.slow && roundTrip >= quickRoundTrip
	}
	f.active = now
	return nil
}
