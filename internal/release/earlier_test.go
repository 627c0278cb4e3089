package release

import (
	"fmt"
	"testing"

	"github.com/luat-go/luat-go/crdt"
)

func TestBeforeListsOnlyWhatTheWholeFleetWasGivenAndStillTrusts(t *testing.T) {
	at := func(minor int) Target {
		v, _ := crdt.ParseVersion(fmt.Sprintf("1.%d.0", minor))
		return Target{Version: v, IndexSize: int64(minor)}
	}
	var m Manifest
	for minor, kind := range []Kind{KindRun, KindPublish, KindCanary, KindPublish, KindPublish, KindPublish} {
		m.setTarget(at(minor), kind, Options{})
	}
	m.Withdrawn = []crdt.Version{at(3).Version}
	want := func(r *Release, target Target, minors string) {
		t.Helper()
		var got []int64
		for _, earlier := range r.Before(target) {
			got = append(got, earlier.IndexSize)
		}
		if fmt.Sprint(got) != minors {
			t.Errorf("before %v: got %v, want %s", target.Version, got, minors)
		}
	}
	r := &Release{Manifest: m}
	want(r, at(5), "[4 1 0]")
	want(r, at(1), "[0]")

	// After a revocation, only the release that was signed again is known to be sound.
	r.History[0].Generation = 1
	revoked := r.revoked
	revoked.Generation = 1
	next, err := Resign(r, revoked)
	if err != nil {
		t.Fatal(err)
	}
	next.setTarget(at(6), KindPublish, Options{})
	want(&Release{Manifest: next}, at(6), "[5]")
}
