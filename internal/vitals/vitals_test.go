package vitals

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"
	"time"
)

var now = time.Date(2030, 5, 1, 12, 0, 0, 0, time.UTC)

func describe(warnings []Warning) string {
	var all []string
	for _, w := range warnings {
		all = append(all, w.What)
	}
	return strings.Join(all, "; ")
}

func TestThresholds(t *testing.T) {
	const MiB, GiB = uint64(1 << 20), uint64(1 << 30)
	for _, c := range []struct {
		Machine
		want string
	}{
		{Machine{}, ""},
		{Machine{DiskFree: new(900 * MiB), DiskSize: 8 * GiB}, ""},
		{Machine{DiskFree: new(800 * MiB), DiskSize: 8 * GiB}, "its disk is nearly full, with 800 MiB of 8.0 GiB free"},
		{Machine{DiskFree: new(2 * GiB), DiskSize: 1000 * GiB}, ""},
		{Machine{DiskFree: new(20 * MiB), DiskSize: 64 * MiB}, ""},
		{Machine{DiskFree: new(0 * MiB), DiskSize: 64 * MiB}, "its disk is nearly full, with 0 B of 64 MiB free"},
		{Machine{Temperature: new(79.9)}, ""},
		{Machine{Temperature: new(80.0)}, "its temperature is high, at 80 °C"},
	} {
		if _, got := Check(Machine{Date: now}, []*Machine{&c.Machine}); describe(got[0]) != c.want {
			t.Errorf("got %q, want %q", describe(got[0]), c.want)
		}
	}
}

func TestWhichClockIsWrong(t *testing.T) {
	at := func(off time.Duration) Machine { return Machine{Date: now.Add(off)} }
	synced := func(off time.Duration) Machine { return Machine{Date: now.Add(off), ClockSynced: true} }
	unset := Machine{Date: time.Unix(90, 0)}
	for name, c := range map[string]struct {
		machines []Machine // the asker first
		want     string
	}{
		"all agree":          {[]Machine{at(0), at(29 * time.Second), at(-time.Second)}, ""},
		"one node":           {[]Machine{at(0), at(0), at(-3 * time.Hour)}, "2: its clock is 3 hours behind that of 2 other machines"},
		"the asker":          {[]Machine{at(time.Hour), at(0), at(time.Second)}, "0: this machine's clock is 60 minutes ahead of that of 2 other machines"},
		"a tie":              {[]Machine{at(0), at(45 * time.Second)}, "1: its clock is 45 seconds ahead of this machine's"},
		"a tie, with NTP":    {[]Machine{at(-72 * time.Hour), synced(0)}, "0: this machine's clock is 3 days behind NTP time"},
		"NTP outranks many":  {[]Machine{synced(0), at(-time.Hour), at(-time.Hour)}, "1: its clock is 60 minutes behind NTP time, 2: its clock is 60 minutes behind NTP time"},
		"most are not set":   {[]Machine{at(0), unset, unset}, "1: its clock is not set, and says 1970-01-01, 2: its clock is not set, and says 1970-01-01"},
		"the asker is unset": {[]Machine{unset, at(0)}, "0: this machine's clock is not set, and says 1970-01-01"},
		"alone, and not set": {[]Machine{unset}, "0: this machine's clock is not set, and says 1970-01-01"},
	} {
		var others []*Machine
		for _, m := range c.machines[1:] {
			m.ClockOffset = new(m.Date.Sub(c.machines[0].Date).Seconds())
			others = append(others, &m)
		}
		own, theirs := Check(c.machines[0], append(others, nil))
		var got []string
		for i, warnings := range append([][]Warning{own}, theirs...) {
			if warnings != nil {
				got = append(got, fmt.Sprint(i, ": ", describe(warnings)))
			}
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestTheHottestZoneThatWorksCounts(t *testing.T) {
	zones := fstest.MapFS{}
	for i, text := range []string{"", "-274000\n", "127000\n", "broken"} {
		zones[fmt.Sprintf("thermal_zone%d/temp", i)] = &fstest.MapFile{Data: []byte(text)}
	}
	if got := hottest(zones); got != nil {
		t.Errorf("no zone works, and it is %v", *got)
	}
	zones["thermal_zone10/temp"] = &fstest.MapFile{Data: []byte("48236\n")}
	zones["thermal_zone11/temp"] = &fstest.MapFile{Data: []byte("-5000\n")}
	if got := hottest(zones); got == nil || *got != 48.2 {
		t.Errorf("got %v, want 48.2", got)
	}
}

func TestReadTellsWhatItCanAndLeavesOutTheRest(t *testing.T) {
	dir := t.TempDir()
	if m := Read(dir); m.Uptime == 0 || m.Memory < 1<<20 || m.DiskFree == nil || *m.DiskFree > m.DiskSize {
		t.Errorf("read %+v", m)
	}
	if m := Read(filepath.Join(dir, "absent")); m.DiskFree != nil || m.DiskSize != 0 {
		t.Errorf("with no disk, read %+v", m)
	}
	if got, want := ThisRuntime(), (Runtime{"devel", runtime.GOOS, runtime.GOARCH}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func BenchmarkRead(b *testing.B) {
	for b.Loop() {
		Read(os.TempDir())
	}
}
