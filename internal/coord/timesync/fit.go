package timesync

import (
	"math"
	"time"
)

const (
	maxSamples = 64
	// Two crystals differ by up to 200 ppm, and the root may have learnt as much from the one before it.
	maxRootSkew, maxSkew = 200e-6, 500e-6
	// leastSpan is how far apart two samples must be to change the skew.
	leastSpan = 2 * time.Second
	// tolerance is by how much samples may contradict each other, since the parent corrects its clock too.
	tolerance = 200 * time.Microsecond
)

// line gives the shared time for each local one. The shared clock gains skew seconds a second.
type line struct {
	local, time time.Duration
	skew        float64
}

func (l line) at(local time.Duration) time.Duration {
	passed := local - l.local
	return l.time + passed + time.Duration(float64(passed)*l.skew)
}

// sample says that the shared clock read time at some local moment between asked and answered.
type sample struct{ asked, answered, time time.Duration }

type samples []sample

// add returns the line that best fits the recent samples, this one included. Those that contradict it are dropped, oldest first.
func (s *samples) add(latest sample, skew float64) line {
	*s = append((*s)[max(0, len(*s)+1-maxSamples):], latest)
	now := latest.answered
	for ; ; *s = (*s)[1:] {
		best := s.bestSkew(now, skew)
		if low, high := s.bounds(now, best); high+tolerance >= low || len(*s) == 1 {
			return line{now, low + (high-low)/2, best}
		}
	}
}

// bounds returns the least and the most that the shared clock can read now. Each comes from the quickest
// message in its direction, so a delay counts only if every message in that direction had it.
func (s samples) bounds(now time.Duration, skew float64) (low, high time.Duration) {
	low, high = math.MinInt64, math.MaxInt64
	for _, each := range s {
		low = max(low, line{each.answered, each.time, skew}.at(now))
		high = min(high, line{each.asked, each.time, skew}.at(now))
	}
	return low, high
}

// bestSkew returns the skew that leaves the widest margin between the bounds, as Huygens does (Geng et al., NSDI 2018),
// less a penalty for leaving the previous one. That score is concave, so a ternary search finds its peak.
func (s samples) bestSkew(now time.Duration, previous float64) float64 {
	score := func(skew float64) float64 {
		low, high := s.bounds(now, skew)
		return float64(high-low) - float64(leastSpan)*math.Abs(skew-previous)
	}
	from, to := -maxSkew, maxSkew
	for to-from > 1e-8 {
		if third := (to - from) / 3; score(from+third) < score(to-third) {
			from += third
		} else {
			to -= third
		}
	}
	if score(from) <= score(previous) {
		return previous
	}
	return from
}
