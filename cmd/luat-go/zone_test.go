package main

import (
	"testing"
	"time"
)

func TestAZoneMayBeSpeltOut(t *testing.T) {
	const summer, winter = 1593561600, 1577836800
	for _, c := range []struct {
		rule, want string
		at         int64
	}{
		{"CET-1CEST,M3.5.0,M10.5.0/3", "02:00 CEST", summer},
		{"CET-1CEST,M3.5.0,M10.5.0/3", "01:00 CET", winter},
		{"<+0530>-5:30", "05:30 +0530", summer},
		{"nonsense", "00:00 UTC", summer},
	} {
		if got := time.Unix(c.at, 0).In(ruleZone(c.rule)).Format("15:04 MST"); got != c.want {
			t.Errorf("%s gave %s, want %s", c.rule, got, c.want)
		}
	}
	for _, named := range []string{"", "UTC", ":/etc/localtime", "/etc/localtime"} {
		if ruleZone(named) != nil {
			t.Errorf("%q is taken for a rule", named)
		}
	}
}
