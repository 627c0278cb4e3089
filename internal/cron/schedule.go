// Package cron decides when the jobs of luat.cron run. It has no I/O, clock or goroutine.
package cron

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	robfig "github.com/robfig/cron/v3"
)

// Schedule is the set of local times that a cron line names.
type Schedule struct{ fields *robfig.SpecSchedule }

var (
	parser     = robfig.NewParser(robfig.Minute | robfig.Hour | robfig.Dom | robfig.Month | robfig.Dow)
	fieldNames = []string{"minute", "hour", "day of the month", "month", "day of the week"}
	fieldRange = []string{"0 to 59", "0 to 23", "1 to 31", "1 to 12 or jan to dec", "0 to 7 or sun to sat"}
	// The parser lets more pass, such as an empty list, "*-5" and a zone.
	fieldForm = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^((\*|\?|\w+(-\w+)?)(/\d+)?,)+$`) })
	toSunday  = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^(\w+)-(7|sun)(?:/(\d+))?$`) })
	weekdays  = []string{"sun", "mon", "tue", "wed", "thu", "fri", "sat"}
)

// anyDay is the parser's mark on a field of days that was a star.
const anyDay = 1 << 63

// Parse reads the five fields of a cron line.
func Parse(line string) (Schedule, error) {
	fields := strings.Fields(line)
	if len(fields) != len(fieldNames) {
		return Schedule{}, fmt.Errorf(`%.60q does not have five fields; write the minute, hour, day of the month, month and day of the week, like "30 7 * * mon-fri"`, line)
	}
	given := slices.Clone(fields)
	fields[4] = sundayAsZero(fields[4])
	for i, field := range fields {
		alone := []string{"*", "*", "*", "*", "*"}
		alone[i] = field
		if !fieldForm().MatchString(field+",") || !parses(alone) {
			return Schedule{}, fmt.Errorf("in %.60q the %s is %.20q; write *, values from %s, or rising ranges of them, like 1,3-5 or */2", line, fieldNames[i], given[i], fieldRange[i])
		}
	}
	parsed, err := parser.Parse(strings.Join(fields, " "))
	if err != nil {
		return Schedule{}, err
	}
	s := Schedule{parsed.(*robfig.SpecSchedule)}
	for day := time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC); day.Year() == 2000; day = day.AddDate(0, 0, 1) { // a leap year
		if s.hasDay(day) {
			return s, nil
		}
	}
	return Schedule{}, fmt.Errorf("%.60q would never run, since none of its months has such a day", line)
}

func parses(fields []string) bool {
	_, err := parser.Parse(strings.Join(fields, " "))
	return err == nil
}

// sundayAsZero rewrites a 7, and a range that ends on Sunday. Every crontab takes the 7, and the parser does not.
func sundayAsZero(field string) string {
	items := strings.Split(field, ",")
	for i, item := range items {
		if item == "7" {
			items[i] = "0"
		} else if parts := toSunday().FindStringSubmatch(strings.ToLower(item)); parts != nil {
			items[i] = cmp.Or(listDays(parts[1], parts[2], parts[3]), item)
		}
	}
	return strings.Join(items, ",")
}

// listDays writes out a range that ends on Sunday, or returns "" for a bad one.
func listDays(from, sunday, every string) string {
	if from == "sun" && sunday == "sun" {
		return "0"
	}
	first, err := strconv.Atoi(from)
	if err != nil {
		first = slices.Index(weekdays, from)
	}
	step, err := strconv.Atoi(cmp.Or(every, "1"))
	if err != nil || first < 0 || step == 0 {
		return ""
	}
	var days []string
	for day := first; day <= 7; day++ {
		if (day-first)%step == 0 {
			days = append(days, strconv.Itoa(day%7))
		}
	}
	return strings.Join(days, ",")
}

func has[T ~int](set uint64, n T) bool { return set&(1<<n) != 0 }

// hasDay follows cron: if both fields of days name some, either is enough.
func (s Schedule) hasDay(t time.Time) bool {
	f := s.fields
	ofMonth, ofWeek := has(f.Dom, t.Day()), has(f.Dow, t.Weekday())
	if (f.Dom|f.Dow)&anyDay != 0 {
		return has(f.Month, t.Month()) && ofMonth && ofWeek
	}
	return has(f.Month, t.Month()) && (ofMonth || ofWeek)
}

// runsAt reports whether the minute that begins at t has a run, in t's zone. The local times that a change of
// offset skips all fall on the minute after it. Those that it repeats count only the first time.
func (s Schedule) runsAt(t time.Time) bool {
	if began, _ := t.ZoneBounds(); !began.IsZero() && t.Sub(began) < offset(began.Add(-time.Second))-offset(began) {
		return false
	}
	before := t.Add(-time.Minute)
	for local := t.UTC().Add(offset(t)); local.After(before.Add(offset(before))); local = local.Add(-time.Minute) {
		if has(s.fields.Minute, local.Minute()) && has(s.fields.Hour, local.Hour()) && s.hasDay(local) {
			return true
		}
	}
	return false
}

func offset(t time.Time) time.Duration {
	_, seconds := t.Zone()
	return time.Duration(seconds) * time.Second
}
