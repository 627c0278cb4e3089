// Package zone finds time zones. Go reads the machine's once, and takes a POSIX rule in TZ for UTC.
package zone

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const recheck = time.Second

// goLocal tells whether a program has put a zone of its own in time.Local.
var goLocal = time.Local

var machine = follower{file: "/etc/localtime"}

// Local returns the machine's zone as it is now, or was within the last second.
func Local() *time.Location {
	if time.Local != goLocal || runtime.GOOS == "windows" {
		return time.Local
	}
	return machine.zone(time.Now())
}

// follower keeps the zone that TZ names, or else that of a file.
type follower struct {
	file string
	last atomic.Pointer[reading]
}

type reading struct {
	at   time.Time
	tz   string
	file fs.FileInfo
	zone *time.Location
}

func (f *follower) zone(now time.Time) *time.Location {
	last := f.last.Load()
	if last != nil && now.Sub(last.at).Abs() < recheck {
		return last.zone
	}
	tz, set := os.LookupEnv("TZ")
	if !set {
		tz = f.file
	}
	next := &reading{at: now, tz: strings.TrimPrefix(tz, ":")}
	var err error
	if strings.HasPrefix(next.tz, "/") {
		next.file, err = os.Stat(next.tz)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		next.zone = time.UTC
	case last != nil && last.tz == next.tz && sameFile(last.file, next.file):
	case strings.HasPrefix(next.tz, "/"):
		data, _ := os.ReadFile(next.tz) // no data gives no zone
		if next.zone, err = time.LoadLocationFromTZData("Local", data); err != nil {
			next.file = nil // so that it is read again
		}
	default:
		next.zone, _ = Named(next.tz)
	}
	// A file that is half written, or a lack of descriptors, changes nothing.
	if next.zone == nil && last != nil {
		next.zone = last.zone
	}
	next.zone = cmp.Or(next.zone, time.UTC) // as in C
	f.last.Store(next)
	return next.zone
}

func sameFile(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

// Named returns the zone of a name such as "Europe/Berlin", or of a POSIX rule such as "CET-1CEST,M3.5.0,M10.5.0/3".
func Named(name string) (*time.Location, error) {
	if zone, err := time.LoadLocation(name); err == nil && name != "Local" {
		return zone, nil
	}
	if zone := fromRule(name); zone != nil {
		return zone, nil
	}
	if _, err := time.LoadLocation("Europe/Berlin"); err != nil {
		return nil, fmt.Errorf("this machine has no list of time zones in which to find %.60q; install tzdata, or import time/tzdata in the Go program", name)
	}
	return nil, fmt.Errorf(`there is no time zone %.60q; write it like "Europe/Berlin" or "UTC"`, name)
}

// fromRule returns nil for what is no POSIX rule. Go reads one only at the end of a zone file.
func fromRule(rule string) *time.Location {
	zone, err := time.LoadLocationFromTZData(rule, ruleFile(rule))
	if err != nil {
		return nil
	}
	if name, _ := time.Unix(0, 0).In(zone).Zone(); name == "???" { // Go could not read the rule
		return nil
	}
	return zone
}

// ruleFile follows RFC 8536: a header and a block with one zone and no transitions, once for each version of the format, and then the rule.
func ruleFile(rule string) []byte {
	block := append([]byte("TZif2"), make([]byte, 15)...)
	for _, count := range []uint32{0, 0, 0, 0, 1, 4} {
		block = binary.BigEndian.AppendUint32(block, count)
	}
	block = append(block, "\x00\x00\x00\x00\x00\x00???\x00"...)
	return slices.Concat(block, block, []byte("\n"+rule+"\n"))
}
