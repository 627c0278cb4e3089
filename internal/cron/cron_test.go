package cron

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/luat-go/luat-go/internal/zone"
)

// trial looks at a job every 15 s, as a node does.
type trial struct {
	*progress
	schedule Schedule
	now      moment
	runs     []string
}

func newTrial(t *testing.T, line, date, zoneName string) *trial {
	t.Helper()
	schedule, err := Parse(line)
	if err != nil {
		t.Fatal(err)
	}
	in, err := zone.Named(zoneName)
	if err != nil {
		t.Fatal(err)
	}
	start, err := time.ParseInLocation(time.DateTime, date, in)
	if err != nil {
		t.Fatal(err)
	}
	return &trial{progress: newProgress(moment{date: start}), schedule: schedule, now: moment{date: start}}
}

// skip lets time pass without a look.
func (tr *trial) skip(d time.Duration) { tr.now = moment{tr.now.date.Add(d), tr.now.steady + d} }

func (tr *trial) set(by time.Duration) { tr.now.date = tr.now.date.Add(by) }

func (tr *trial) pass(d time.Duration) {
	for ; d > 0; d -= 15 * time.Second {
		if tr.advance(tr.schedule, tr.now) {
			tr.runs = append(tr.runs, tr.now.date.Format("Mon 15:04 MST"))
		}
		tr.skip(15 * time.Second)
	}
}

func (tr *trial) expect(t *testing.T, want string) {
	t.Helper()
	if got := strings.Join(tr.runs, ", "); got != want {
		t.Errorf("it ran at %q, want %q", got, want)
	}
}

const day = 24 * time.Hour

func TestSchedules(t *testing.T) {
	const rule = "CET-1CEST,M3.5.0,M10.5.0/3"
	for _, c := range []struct {
		line, from, zone string
		span             time.Duration
		want             string
	}{
		{"30 7 * * fri-sun", "2026-01-01 00:00:00", "UTC", 7 * day, "Fri 07:30 UTC, Sat 07:30 UTC, Sun 07:30 UTC"},
		{"0 0 * * 7", "2026-01-01 00:00:00", "UTC", 7 * day, "Sun 00:00 UTC"},
		{"0 0 * * 6-7", "2026-01-01 00:00:00", "UTC", 7 * day, "Sat 00:00 UTC, Sun 00:00 UTC"},
		{"0 0 * * 1-7/3", "2026-01-01 12:00:00", "UTC", 7 * day, "Sun 00:00 UTC, Mon 00:00 UTC, Thu 00:00 UTC"},
		{"0 0 * * Thu-Sun/2", "2026-01-01 12:00:00", "UTC", 7 * day, "Sat 00:00 UTC, Thu 00:00 UTC"},
		{"0 9 2 jan mon", "2026-01-01 00:00:00", "UTC", 7 * day, "Fri 09:00 UTC, Mon 09:00 UTC"},
		{"0 0 29 2 *", "2028-02-28 12:00:00", "Asia/Kathmandu", 3 * day, "Tue 00:00 +0545"},
		{"* * * * *", "2026-01-01 12:00:00", "UTC", 90 * time.Second, "Thu 12:01 UTC"},
		{"30 2 * * *", "2026-03-28 12:00:00", "Europe/Berlin", 2 * day, "Sun 03:00 CEST, Mon 02:30 CEST"},
		{"30 2 * * *", "2026-03-28 12:00:00", rule, 2 * day, "Sun 03:00 CEST, Mon 02:30 CEST"},
		{"30 2 * * *", "2026-10-24 12:00:00", "Europe/Berlin", 2 * day, "Sun 02:30 CEST, Mon 02:30 CET"},
		{"30 2 * * *", "2026-10-24 12:00:00", rule, 2 * day, "Sun 02:30 CEST, Mon 02:30 CET"},
		{"30 2 * * *", "2076-10-24 12:00:00", "Europe/Berlin", 2 * day, "Sun 02:30 CEST, Mon 02:30 CET"},
		{"0 * * * *", "2026-03-29 00:30:00", "Europe/Berlin", 3 * time.Hour, "Sun 01:00 CET, Sun 03:00 CEST, Sun 04:00 CEST"},
		{"0 * * * *", "2026-10-25 01:30:00", "Europe/Berlin", 3 * time.Hour, "Sun 02:00 CEST, Sun 03:00 CET"},
		{"0 0 * * *", "2026-09-05 12:00:00", "America/Santiago", day, "Sun 01:00 -03"},
		{"45 1 * * *", "2026-04-05 00:00:00", "Australia/Lord_Howe", day, "Sun 01:45 +11"},
		{"0 0 1 1 *", "2026-12-31 12:00:00", rule, day, "Fri 00:00 CET"},
	} {
		t.Run(c.line+" "+c.zone, func(t *testing.T) {
			tr := newTrial(t, c.line, c.from, c.zone)
			tr.pass(c.span)
			tr.expect(t, c.want)
		})
	}
}

func TestJumpsAndPauses(t *testing.T) {
	for name, c := range map[string]struct {
		do   func(*trial)
		want string
	}{
		"set back, nothing runs twice": {func(tr *trial) { tr.set(-2 * time.Hour); tr.pass(3 * time.Hour) }, "Thu 11:00 UTC, Thu 13:00 UTC"},
		"set forward, no backlog":      {func(tr *trial) { tr.set(4*time.Hour + 31*time.Minute); tr.pass(time.Hour) }, "Thu 18:00 UTC"},
		"set into the minute of a run": {func(tr *trial) { tr.set(30*time.Minute + 20*time.Second); tr.pass(time.Minute) }, "Thu 13:00 UTC"},
		"a wrong year, then the right": {
			func(tr *trial) {
				tr.set(364 * day)
				tr.pass(time.Minute)
				tr.set(-364*day - 40*time.Minute)
				tr.pass(2 * time.Hour)
			}, "Thu 13:00 UTC",
		},
		"a swap across the minute": {func(tr *trial) { tr.skip(32 * time.Minute); tr.pass(time.Minute) }, "Thu 13:02 UTC"},
		"a long pause":             {func(tr *trial) { tr.skip(5 * time.Hour); tr.pass(time.Minute) }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			tr := newTrial(t, "0 * * * *", "2026-01-01 11:30:00", "UTC")
			tr.pass(time.Hour)
			tr.expect(t, "Thu 12:00 UTC")
			tr.runs = nil
			c.do(tr)
			tr.expect(t, c.want)
		})
	}
}

func TestADateSetBackByOverAWeekIsFollowed(t *testing.T) {
	tr := newTrial(t, "0 6 * * *", "2026-01-01 00:00:00", "UTC")
	tr.pass(10 * day)
	tr.runs = nil
	tr.set(-9 * day)
	tr.pass(day)
	tr.expect(t, "Fri 06:00 UTC")
}

var badLines = map[string]string{
	"":                 "five fields",
	"@daily":           "five fields",
	"0 0 12 * * *":     "five fields",
	"60 * * * *":       `the minute is "60"; write *, values from 0 to 59`,
	"* 22-6 * * *":     `the hour is "22-6"`,
	"*/0 * * * *":      "the minute",
	", * * * *":        "the minute",
	"*-5 * * * *":      "the minute",
	"TZ=UTC 1 * * *":   "the minute",
	"* * 0 * *":        "the day of the month",
	"* * * january *":  "the month",
	"* * * * 8":        `the day of the week is "8"`,
	"* * * * monday-7": `the day of the week is "monday-7"`,
	"* * * * 1-7/0":    "the day of the week",
	"* * * * 8-7":      "the day of the week",
	"0 0 30 2 *":       "would never run",
}

func TestABadLineIsExplained(t *testing.T) {
	for line, want := range badLines {
		if _, err := Parse(line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", line, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for line := range badLines {
		f.Add(line)
	}
	f.Add("*/5 1,2 3-4 may sat-7")
	f.Fuzz(func(t *testing.T, line string) {
		if s, err := Parse(line); err == nil && (s.fields.Minute == 0 || s.fields.Hour == 0) {
			t.Errorf("%q is taken, and never runs", line)
		}
	})
}
