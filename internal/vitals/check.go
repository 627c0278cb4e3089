package vitals

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

const (
	// A disk is nearly full when it has less free than both of these.
	leastFreeBytes = 1 << 30
	leastFreeShare = 0.1
	// hotDegrees is where a Raspberry Pi begins to slow itself down.
	hotDegrees = 80
	// clockTolerance is in seconds, and well above the time that an answer takes on a thin link.
	clockTolerance = 30
	// A clock before firstYear has not been set since the machine booted.
	firstYear = 2000
)

// Kind is what a warning is about.
type Kind string

// The kinds of warning.
const (
	Disk        Kind = "disk"
	Clock       Kind = "clock"
	Temperature Kind = "temperature"
)

// Warning names something that will harm a machine's node, and says what to do.
type Warning struct {
	Kind   Kind   `json:"kind"`
	What   string `json:"what"`
	Advice string `json:"advice"`
}

func (w Warning) String() string { return w.What + "; " + w.Advice }

// Check returns the warnings about this machine, and about each of the others, which may be nil. Every machine needs its Date.
func Check(this Machine, others []*Machine) (own []Warning, theirs [][]Warning) {
	this.ClockOffset = new(0.0)
	right := rightTime(append([]*Machine{&this}, others...))
	theirs = make([][]Warning, len(others))
	for i, m := range others {
		if m != nil {
			theirs[i] = m.warnings("its", right)
		}
	}
	return this.warnings("this machine's", right), theirs
}

func (m *Machine) warnings(whose string, right reference) (found []Warning) {
	warn := func(kind Kind, advice, format string, arguments ...any) {
		found = append(found, Warning{kind, whose + " " + fmt.Sprintf(format, arguments...), advice})
	}
	if m.DiskFree != nil && float64(*m.DiskFree) < min(leastFreeBytes, leastFreeShare*float64(m.DiskSize)) {
		warn(Disk, "make room, since a full disk saves no state",
			"disk is nearly full, with %s of %s free", humanize.IBytes(*m.DiskFree), humanize.IBytes(m.DiskSize))
	}
	const setClock = "set the date or turn on NTP, since schedules, series and TLS go by it"
	switch {
	case m.ClockOffset == nil:
	case m.Date.Year() < firstYear:
		warn(Clock, setClock, "clock is not set, and says %s", m.Date.UTC().Format(time.DateOnly))
	case *m.ClockOffset > right.offset+clockTolerance:
		warn(Clock, setClock, "clock is %s ahead of %s", span(*m.ClockOffset-right.offset), right.name)
	case *m.ClockOffset < right.offset-clockTolerance:
		warn(Clock, setClock, "clock is %s behind %s", span(right.offset-*m.ClockOffset), right.name)
	}
	if m.Temperature != nil && *m.Temperature >= hotDegrees {
		warn(Temperature, "give it air or a heat sink, since a hot machine slows down and then stops", "temperature is high, at %.0f °C", *m.Temperature)
	}
	return found
}

// reference is the time that is taken to be right.
type reference struct {
	offset float64
	name   string
}

// rightTime trusts a clock that follows a time server, then the one that most agree with, and then the first, which is the asker's.
func rightTime(machines []*Machine) reference {
	asker := machines[0]
	set := slices.DeleteFunc(machines, func(m *Machine) bool { return m == nil || m.ClockOffset == nil || m.Date.Year() < firstYear })
	candidates := slices.DeleteFunc(slices.Clone(set), func(m *Machine) bool { return !m.ClockSynced })
	if len(candidates) == 0 {
		candidates = set
	}
	best, most := asker, 0
	for _, candidate := range candidates {
		if most == len(set) {
			break
		}
		agree := 0
		for _, m := range set {
			if math.Abs(*m.ClockOffset-*candidate.ClockOffset) <= clockTolerance {
				agree++
			}
		}
		if agree > most {
			best, most = candidate, agree
		}
	}
	switch {
	case best.ClockSynced:
		return reference{*best.ClockOffset, "NTP time"}
	case best == asker && most == 1:
		return reference{0, "this machine's"}
	}
	return reference{*best.ClockOffset, "that of " + english.Plural(most, "other machine", "")}
}

// span words seconds in the largest unit of which there are at least two.
func span(seconds float64) string {
	for _, unit := range []struct {
		name    string
		seconds float64
	}{{"years", 365.25 * 86400}, {"days", 86400}, {"hours", 3600}, {"minutes", 60}} {
		if seconds >= 2*unit.seconds {
			return fmt.Sprintf("%.0f %s", seconds/unit.seconds, unit.name)
		}
	}
	return fmt.Sprintf("%.0f seconds", seconds)
}
