package release

import (
	"fmt"
	"testing"

	"github.com/luat-go/luat-go/internal/trust"
)

func TestAPackFollowsOnlyWhatItWasPlannedOn(t *testing.T) {
	owner := must(trust.NewFleet("home"))
	thief := owner.Invite("thief", trust.Publisher)
	revoked := Options{Revocations: owner.Revoke(trust.Revocations{}, thief.Grant.ID)}
	sign := func(m Manifest, err error) *Release { return must(Sign(must(m, err), owner.Membership())) }
	on := func(current *Release, text, code string, options Options) *Release {
		plan, err := Publish(current, nil, bundleOf(text, code), options)
		return sign(plan.Manifest, err)
	}
	v1 := on(nil, "1.0.0", "", Options{})
	v2 := on(v1, "1.1.0", "", Options{})
	v3 := on(v2, "1.2.0", "", Options{})
	back := sign(Rollback(v2, nil, nil, true, Options{}))
	stolen := must(Sign(must(Publish(v1, nil, bundleOf("9.0.0", ""), Options{})).Manifest, thief))
	long := v1
	for i := range maxHistory + 1 {
		long = on(long, fmt.Sprintf("1.%d.0", i+1), "", Options{})
	}
	for name, c := range map[string]struct {
		pack, fleet *Release
		want        string
	}{
		"the next":                      {v2, v1, ""},
		"over a pack that was left out": {v3, v1, ""},
		"over more than the history":    {long, v1, ""},
		"after a rollback":              {on(back, "1.2.0", "", Options{}), back, ""},
		"a rollback":                    {back, v2, ""},
		"forced under its version":      {on(v2, "1.1.0", "other", Options{Force: true}), v2, ""},
		"with a revocation":             {on(v1, "1.1.0", "", revoked), v1, ""},
		"over a revoked publisher's":    {on(v1, "1.1.0", "", revoked), stolen, ""},
		"an earlier one":                {v2, v3, "moved on to 1.2.0"},
		"higher, but on an earlier one": {on(v1, "2.0.0", "", Options{}), v2, "moved on to 1.1.0"},
		"lower, with a revocation":      {on(v1, "1.1.0", "", revoked), v3, "moved on to 1.2.0"},
		"as if the app were new":        {on(nil, "2.0.0", "", Options{}), v1, "moved on to 1.0.0"},
		"a rival":                       {on(v1, "1.1.0", "other", Options{}), v2, "other code as version 1.1.0"},
		"before a rollback":             {v3, back, "rolled back"},
		"before one, with a revocation": {on(v2, "1.2.0", "", revoked), back, "rolled back"},
		"before a revocation":           {v2, sign(Resign(v1, revoked.Revocations)), "revoked"},
		"before a later revision":       {on(v2, "1.1.0", "other", Options{Force: true}), sign(Resign(sign(Resign(v2, trust.Revocations{})), trust.Revocations{})), "a later release of 1.1.0"},
	} {
		t.Run(name, func(t *testing.T) {
			if err := c.pack.Follows(c.fleet, Progress{}); c.want != "" {
				wantError(t, err, c.want)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
}

func TestAPackFollowsWavesOnlyAsItsSignerKnewThem(t *testing.T) {
	owner := must(trust.NewFleet("home"))
	on := func(current *Release, text string, options Options) *Release {
		return must(Sign(must(Publish(current, nil, bundleOf(text, ""), options)).Manifest, owner.Membership()))
	}
	grant := owner.Membership().Grant.ID
	nodes := []Node{{ID: "aaaaaaaaaaaaaaaa", Grant: grant, Name: "a", Online: true}, {ID: "bbbbbbbbbbbbbbbb", Grant: grant, Name: "b", Online: true}}
	waves := on(on(nil, "1.0.0", Options{}), "1.1.0", Options{Waves: "1,100%", Nodes: nodes})
	underway, released, halted := Progress{Wave: 1}, Progress{Wave: 2}, Progress{Wave: 1, Halt: "it failed on a"}

	wantError(t, on(waves, "1.2.0", Options{Progress: underway}).Follows(waves, released), "the whole fleet has been given 1.1.0")
	wantError(t, on(waves, "1.1.0", Options{Progress: underway}).Follows(waves, halted), "halted")
	for name, err := range map[string]error{
		"after the last wave": on(waves, "1.2.0", Options{Progress: released}).Follows(waves, released),
		"a fix":               on(waves, "1.2.0", Options{Progress: underway}).Follows(waves, halted),
		"forced":              on(waves, "1.1.0", Options{Force: true}).Follows(waves, halted),
	} {
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
