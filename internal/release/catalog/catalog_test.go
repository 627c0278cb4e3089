package catalog

import (
	"bytes"
	"errors"
	"math"
	"testing"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/trust"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func bundle(version string) *release.Bundle {
	content := release.Content{App: "a", Version: must(crdt.ParseVersion(version)), Entry: "app.lua"}
	return must(release.NewBundle(content, map[string][]byte{"app.lua": []byte("-- " + version)}, nil, nil))
}

func manifest(version string) release.Manifest {
	return must(release.Publish(nil, nil, bundle(version), release.Options{})).Manifest
}

func announcing(r *release.Release) Announcement {
	return Announcement{Releases: [][]byte{r.Raw}}
}

func TestOnlyWhatAPublisherOfTheFleetSignedIsLearnt(t *testing.T) {
	owner, stranger := must(trust.NewFleet("f")), must(trust.NewFleet("g"))
	c := New(owner.Fleet, trust.Revocations{})
	good := must(release.Sign(manifest("1.0.0"), owner.Membership()))
	altered := bytes.Replace(good.Raw, []byte("1.0.0"), []byte("9.0.0"), 1)
	for _, raw := range [][]byte{altered, must(release.Sign(manifest("2.0.0"), stranger.Membership())).Raw, []byte("junk")} {
		if learnt, err := c.Merge(Announcement{Releases: [][]byte{raw}}); err == nil || learnt.Any() {
			t.Errorf("learnt %v, with the error %v", learnt, err)
		}
	}
	for _, fresh := range []bool{true, false} {
		if learnt, err := c.Merge(announcing(good)); err != nil || learnt.Any() != fresh {
			t.Errorf("learnt %v, with the error %v", learnt, err)
		}
	}
}

func TestARevokedPublisherCannotOutbid(t *testing.T) {
	owner := must(trust.NewFleet("f"))
	rogue := owner.Invite("rogue", trust.Publisher)
	huge := manifest("999.0.0")
	huge.Revision = math.MaxUint64
	outbid := must(release.Sign(huge, rogue))
	first := must(release.Sign(manifest("1.0.0"), owner.Membership()))
	resigned := must(release.Sign(must(release.Resign(first, owner.Revoke(trust.Revocations{}, rogue.Grant.ID))), owner.Membership()))

	away := New(owner.Fleet, trust.Revocations{})
	must(away.Merge(announcing(outbid)))
	if learnt := must(away.Merge(announcing(resigned))); !learnt.Revoked || away.Release("a").Version != first.Version {
		t.Errorf("the node that was away knows %v", away.Release("a").Version)
	}
	if _, err := away.Merge(announcing(outbid)); !errors.Is(err, ErrRevokedSigner) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyFilesThatAReleaseNamesAreSentWithIt(t *testing.T) {
	owner, b := must(trust.NewFleet("f")), bundle("1.0.0")
	r := must(release.Sign(manifest("1.0.0"), owner.Membership()))
	blobs := Announce(r, b, nil).Blobs
	c := New(owner.Fleet, trust.Revocations{})
	if _, got := c.Vouched(blobs); got != nil {
		t.Errorf("%d blobs are vouched for by no release", len(got))
	}
	c.Keep(r)
	if app, got := c.Vouched(append(blobs, []byte("smuggled"))); app != "a" || len(blobs) != 2 || len(got) != 2 {
		t.Errorf("%d blobs were announced, and %d vouched for", len(blobs), len(got))
	}
	if unchanged := Announce(r, b, b.Content).Blobs; len(unchanged) != 1 {
		t.Errorf("%d blobs are sent with a release whose files are known", len(unchanged))
	}
}

func TestOnlyAReleaseWithinTheMajorAndEpochMayLagBehindItsMessages(t *testing.T) {
	owner := must(trust.NewFleet("f"))
	c := New(owner.Fleet, trust.Revocations{})
	for _, step := range []struct {
		version  string
		epoch    uint64
		pressing bool
	}{{"1.0.0", 0, true}, {"1.1.0", 0, false}, {"2.0.0", 0, true}, {"2.0.1", 0, false}, {"2.0.0", 1, true}} {
		m := manifest(step.version)
		m.Epoch = step.epoch
		if learnt := must(c.Merge(announcing(must(release.Sign(m, owner.Membership()))))); learnt.Pressing != step.pressing {
			t.Errorf("%+v: got %v", step, learnt.Pressing)
		}
	}
}

func TestTheAppsOfOneAnnouncementAppearTogether(t *testing.T) {
	owner := must(trust.NewFleet("f"))
	other := manifest("1.0.0")
	other.App = "b"
	both := Announcement{Releases: [][]byte{must(release.Sign(manifest("1.0.0"), owner.Membership())).Raw, must(release.Sign(other, owner.Membership())).Raw}}
	for range 20 {
		c := New(owner.Fleet, trust.Revocations{})
		go func() { must(c.Merge(both)) }()
		var apps []string
		for len(apps) == 0 {
			apps = c.Apps()
		}
		if len(apps) != 2 {
			t.Fatalf("it knew only %v", apps)
		}
	}
}
