package rollout

import (
	"testing"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/blob"
)

func version(text string) crdt.Version {
	v, err := crdt.ParseVersion(text)
	if err != nil {
		panic(err)
	}
	return v
}

func goal(text string, rollbacks ...release.Reversal) Goal {
	target := release.Target{Version: version(text), Content: blob.Sum([]byte(text))}
	return Goal{target, &release.Release{Manifest: release.Manifest{Target: target, Epoch: uint64(len(rollbacks)), Rollbacks: rollbacks}}}
}

func retreats(s State) (path string) {
	for _, ok := s.Fallback(); ok; _, ok = s.Fallback() {
		s.Retreat()
		path += " " + s.Current.Version.String()
	}
	return path
}

func TestTheWayBackEndsAtTheLastProvenRelease(t *testing.T) {
	var s State
	s.Advance(goal("1"))
	s.Advance(goal("2"))
	s.Prove()
	if got := retreats(s); got != "" {
		t.Errorf("a proven release goes back to%s", got)
	}
	for _, next := range []string{"3", "4", "5", "6", "7", "8"} {
		s.Advance(goal(next))
	}
	if got := retreats(s); got != " 7.0.0 6.0.0 2.0.0" || len(s.Kept) != KeptReleases {
		t.Errorf("it goes back to%s, and keeps %d", got, len(s.Kept))
	}
	if s.Advance(goal("6.5")); retreats(s) != " 6.0.0 2.0.0" {
		t.Errorf("after a rollback it goes back to%s", retreats(s))
	}
}

func TestAFailedReleaseIsTriedAgainOnlyWhenAskedOrAfterAnother(t *testing.T) {
	var s State
	s.Advance(goal("1"))
	bad, forced := goal("2"), goal("2")
	forced.Release.Attempt++
	s.Failure = &Failure{Target: bad.Target}
	if s.Hear(bad); s.Wants(bad) || !s.Wants(forced) || !s.Wants(goal("2.1")) || s.Wants(goal("1")) {
		t.Errorf("got %+v", s)
	}
	if s.Hear(goal("1")); !s.Wants(bad) {
		t.Error("the failure outlived a rollback")
	}
}

func TestStateGoesDownToTheLowestRollbackThatItMissed(t *testing.T) {
	var s State
	s.Advance(goal("3"))
	later := goal("3.1", release.Reversal{Epoch: 1, From: version("3"), To: version("1")}, release.Reversal{Epoch: 2, From: version("3"), To: version("2")})
	if floor := s.Floor(version("3"), later); floor != version("1") {
		t.Errorf("got %v", floor)
	}
	s.Advance(later)
	if floor := s.Floor(version("3.1"), later); floor != version("3.1") {
		t.Errorf("after the rollbacks, got %v", floor)
	}
}

func TestWhichHigherMajorsAreWorthHolding(t *testing.T) {
	var s State
	s.Advance(goal("1"))
	back := release.Reversal{Epoch: 1, From: version("2"), To: version("1")}
	failed := State{Failure: &Failure{Target: goal("2").Target}}
	for name, c := range map[string]struct {
		err  error
		hold bool
	}{
		"not heard of yet":    {s.Expects(version("2"), goal("1")), true},
		"on its way":          {s.Expects(version("2"), goal("2")), true},
		"failed here":         {failed.Expects(version("2"), goal("2")), false},
		"after the failed":    {failed.Expects(version("3"), goal("2")), true},
		"rolled back":         {s.Expects(version("2"), goal("1", back)), false},
		"published once more": {s.Expects(version("2"), goal("2.0.1", back)), true},
	} {
		if (c.err == nil) != c.hold {
			t.Errorf("%s: got %v", name, c.err)
		}
	}
}

func TestOnlyThreeDeathsInARowCondemnARelease(t *testing.T) {
	var v Vigil
	for _, text := range []string{"1", "1", "2", "2"} {
		v.Try(goal(text).Target, 0)
		if v.Died(); v.Condemns() {
			t.Fatalf("condemned after %d deaths", v.Deaths)
		}
	}
	if v.Died(); !v.Condemns() {
		t.Error("not condemned")
	}
	v.Acquit()
	if v.Died(); v.Deaths != 0 {
		t.Error("a death after probation counts")
	}
}
