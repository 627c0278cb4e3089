package zone

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

const summer, winter = 1593561600, 1577836800

func shown(at int64, zone *time.Location) string {
	return time.Unix(at, 0).In(zone).Format("15:04 MST")
}

func TestTZMayBeANameOrARule(t *testing.T) {
	for _, c := range []struct {
		tz, want string
		at       int64
	}{
		{"CET-1CEST,M3.5.0,M10.5.0/3", "02:00 CEST", summer},
		{"CET-1CEST,M3.5.0,M10.5.0/3", "01:00 CET", winter},
		{"<+0530>-5:30", "05:30 +0530", summer},
		{"Asia/Tokyo", "09:00 JST", summer},
		{":Asia/Tokyo", "09:00 JST", summer},
		{"nonsense", "00:00 UTC", summer},
		{"/no/such/file", "00:00 UTC", summer},
		{"", "00:00 UTC", summer},
	} {
		t.Setenv("TZ", c.tz)
		if got := shown(c.at, new(follower).zone(time.Now())); got != c.want {
			t.Errorf("TZ=%s gave %s, want %s", c.tz, got, c.want)
		}
	}
}

func TestAChangeOfTheMachinesZoneIsFollowed(t *testing.T) {
	t.Setenv("TZ", "")
	os.Unsetenv("TZ")
	f, now := &follower{file: filepath.Join(t.TempDir(), "localtime")}, time.Now()
	for _, step := range []struct {
		file []byte
		want string
	}{{nil, "00:00 UTC"}, {ruleFile("JST-9"), "09:00 JST"}, {[]byte("TZi"), "09:00 JST"}, {ruleFile("EST5"), "19:00 EST"}, {nil, "00:00 UTC"}} {
		os.Remove(f.file)
		if step.file != nil {
			if err := os.WriteFile(f.file, step.file, 0o600); err != nil {
				t.Fatal(err)
			}
		}
		now = now.Add(recheck)
		if got := shown(summer, f.zone(now)); got != step.want {
			t.Errorf("with the file %q it is %s, want %s", step.file, got, step.want)
		}
	}
}

func TestAnUnknownZoneIsRefused(t *testing.T) {
	for _, name := range []string{"Europe/Berln", "Local", "../../etc/passwd", "nonsense"} {
		if _, err := Named(name); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s gave %v", name, err)
		}
	}
}
