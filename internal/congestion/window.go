// Package congestion decides how many bytes may be under way on a path, so that
// they fill it and yet build only a short queue at its slowest point.
//
// TCP alone fills whatever buffer lies in front of a thin link, and all else
// then waits for seconds. The rule here goes by delay, as FAST TCP's does: the
// window is what the path delivers within a target round trip.
package congestion

import "time"

const (
	// The target is the round trip of the idle path plus ownDelay, and at least minTarget.
	ownDelay  = 500 * time.Millisecond
	minTarget = time.Second

	minSize     = 4 << 10
	initialSize = 8 << 10
	maxSize     = 16 << 20
	// maxGrowth distrusts a quick answer to a small flight: a shaper lets short bursts pass.
	maxGrowth = 4

	// A lost packet holds up a flight or two, and is no sign of a queue. So the window shrinks
	// only after lateFlights in which nothing came in time, or after lateFactor times the target.
	lateFlights = 2
	lateFactor  = 4
)

// Window is the number of bytes that may be under way. The zero value is ready.
type Window struct {
	size int
	base time.Duration // the round trip without this sender's own queue; zero if unknown
	late lateRun
}

// lateRun sums up the answers that have missed the target in a row.
type lateRun struct {
	bytes     int
	fitting   int           // the largest window that one of them suggests
	roundTrip time.Duration // the shortest
}

// Size returns the window in bytes.
func (w *Window) Size() int {
	if w.size == 0 {
		return initialSize
	}
	return w.size
}

// Restart is for a path that has been idle, and may be slower by now.
func (w *Window) Restart() { w.size, w.late = min(w.Size(), initialSize), lateRun{} }

// Observe takes in that size bytes, which set out behind ahead others, were confirmed after roundTrip.
func (w *Window) Observe(ahead, size int, roundTrip time.Duration) {
	roundTrip = max(roundTrip, time.Microsecond)
	if w.base == 0 || roundTrip < w.base {
		w.base = roundTrip
	}
	target := max(w.base+ownDelay, minTarget)
	factor := min(float64(target)/float64(roundTrip), maxGrowth)
	fitting := int(min(max(float64(ahead+size)*factor, minSize), maxSize))
	if roundTrip <= target {
		w.size, w.late = max(w.Size(), fitting), lateRun{}
		return
	}
	late := &w.late
	late.bytes, late.fitting = late.bytes+size, max(late.fitting, fitting)
	if late.roundTrip == 0 || roundTrip < late.roundTrip {
		late.roundTrip = roundTrip
	}
	if late.bytes <= lateFlights*max(ahead+size, minSize) && late.roundTrip < lateFactor*target {
		return
	}
	// A queue that stays though no less can be sent is of others' making, and yielding to it would
	// starve this sender. The margin keeps senders that follow this rule from outbidding each other.
	if ahead < minSize && w.Size() <= max(minSize, size) && late.roundTrip > target*5/4 {
		w.base = late.roundTrip
	}
	w.size, w.late = min(w.Size(), late.fitting), lateRun{}
}
