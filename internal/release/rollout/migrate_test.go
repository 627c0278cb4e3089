package rollout

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

// rival is a target, of which "2'" has the version of "2" and other content.
func rival(text string) release.Target {
	return release.Target{Version: version(strings.TrimSuffix(text, "'")), Content: blob.Sum([]byte(text))}
}

// steps reads "key:fingerprint@release ...".
func steps(text string) (list []release.Step) {
	for _, word := range strings.Fields(text) {
		word, by, _ := strings.Cut(word, "@")
		key, fingerprint, _ := strings.Cut(word, ":")
		list = append(list, release.Step{Key: version(key), Fingerprint: fingerprint, By: rival(cmp.Or(by, key))})
	}
	return list
}

func TestWhichMigrationsAStateKeeps(t *testing.T) {
	for name, c := range map[string]struct{ had, history, to, floor, listed, want string }{
		"an update":                          {"2:a", "1 2 3", "3", "", "2:a 3:b", "1 1"},
		"an old one is edited":               {"2:a", "1 2 3", "3", "", "2:b", "1 1"},
		"and edited again under one version": {"2:a", "1 2 3'", "3'", "", "2:b", "1 1"},
		"an old one is no longer listed":     {"2:a", "1 2 3", "3", "", "", "1 1"},
		"a rollback":                         {"2:a 3:b", "1 2 3 2", "2", "", "2:a", "1 1"},
		"a rollback past an edit":            {"2:b@3", "1 2 3 2", "2", "", "2:a", "1 1"},
		"a rollback past a late one":         {"3:a 2:b@4", "1 3 4 3", "3", "", "3:a", "1 1"},
		"a rollback between prereleases":     {"2.0.0-rc.2:a", "2.0.0-rc.1 2.0.0-rc.2 2.0.0-rc.1", "2.0.0-rc.1", "", "", "0 0"},
		"a rival with the same migration":    {"2:a@2'", "1 2", "2", "", "2:a", "1 1"},
		"a rival with another":               {"2:a@2'", "1 2", "2", "", "2:b", "0 0"},
		"a rival that replaced it":           {"2:a@2'", "1 2' 2", "2", "", "2:b", "0 0"},
		"a rival's successor":                {"2:a@2'", "1 2 3", "3", "", "2:b", "0 0"},
		"a rival of another version":         {"2:a", "1 3", "3", "", "3:b", "0 0"},
		"what ran after a rival's goes too":  {"2:a@2' 3:c@3'", "1 2 3", "3", "", "2:b 3:c", "0 0"},
		"format 1 has no fingerprints":       {"2@2'", "1 2", "2", "", "2:b", "1 1"},
		"a missed rollback, and the same up": {"2:a", "1 2 1 3", "3", "1", "2:a", "0 1"},
		"a missed rollback, and another up":  {"2:a", "1 2 1 3", "3", "1", "2:b", "0 0"},
		"a missed rollback, and none":        {"2:a", "1 2 1 3", "3", "1", "", "0 0"},
		"older than the history":             {"2:a", strings.Repeat("3 ", 20), "3", "", "2:b", "1 1"},
	} {
		s := Start{Target: rival(c.to), Floor: rival(cmp.Or(c.floor, c.to)).Version, Release: new(release.Release)}
		s.Release.Target = s.Target
		for _, text := range strings.Fields(c.history) {
			s.Release.History = append(s.Release.History, release.Entry{Target: rival(text)})
		}
		if got := fmt.Sprint(s.Keeps(release.Migrated{Writer: target("9"), Steps: steps(c.had)}, steps(c.listed))); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestARolledBackMigrationIsUndoneWhateverTheNodesEpoch(t *testing.T) {
	s := Start{Target: rival("3"), Floor: version("3"), Release: new(release.Release)}
	s.Release.Target, s.Release.Withdrawn = s.Target, []crdt.Version{version("2")}
	for _, text := range strings.Fields("1 2 1 3") {
		s.Release.History = append(s.Release.History, release.Entry{Target: rival(text)})
	}
	for listed, want := range map[string]string{"2:a": "1 1", "2:b": "0 0", "": "0 0"} {
		if got := fmt.Sprint(s.Keeps(release.Migrated{Writer: target("2"), Steps: steps("2:a")}, steps(listed))); got != want {
			t.Errorf("with the migrations %q: got %s, want %s", listed, got, want)
		}
	}
}

func TestKnownFaultsAreBounded(t *testing.T) {
	var known KnownFaults
	old, next := Record{Current: target("1")}, Record{Current: target("2"), Fallbacks: targets("1")}
	known = known.With(old, "x.add", "app.lua:3: bad id 17")
	for i := range 3 * maxKnown {
		known = known.With(next, "x.add", strings.Repeat("e", i))
	}
	if len(known) != maxKnown+1 || !known.Excuses(next, "x.add", "lib/x.lua:90: bad id 4") || known.Excuses(next, "x.add", "e") {
		t.Errorf("got %v", known)
	}
}
