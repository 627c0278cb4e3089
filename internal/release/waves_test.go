package release

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

func keyOf(name string) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	return ed25519.NewKeyFromSeed(seed[:])
}

func idOf(name string) string { return trust.NodeID(keyOf(name).Public().(ed25519.PublicKey)) }

// nodes reads names. One that begins with "lab" has that tag, one with "away" is offline, and one with "pinned" is that.
func nodes(names string) (list []Node) {
	for _, name := range strings.Fields(names) {
		n := Node{ID: idOf(name), Grant: idOf("grant of " + name), Name: name, Online: !strings.Contains(name, "away"), Pinned: strings.Contains(name, "pinned")}
		if strings.HasPrefix(name, "lab") {
			n.Tags = map[string]string{"room": "lab"}
		}
		list = append(list, n)
	}
	return list
}

func describeWaves(w *Waves, all []Node) string {
	waves := make([]string, w.Last())
	for _, n := range all {
		wave, _ := w.WaveOf(n.ID, n.Name, n.Tags)
		waves[wave-1] = strings.TrimSpace(waves[wave-1] + " " + n.Name)
	}
	return strings.Join(waves, " | ")
}

func TestWavesDivideTheNodesInReach(t *testing.T) {
	all := nodes("a away b lab1 lab2 labaway pinned z")
	const rest = "away labaway pinned"
	for totals, want := range map[string]string{
		"1,50%,100%":    "a | b lab1 | away lab2 labaway pinned z",
		"1, 20%, 100%":  "a |  | away b lab1 lab2 labaway pinned z",
		"room=lab,100%": "lab1 lab2 | a away b labaway pinned z",
		"z,3,99":        "z | a b | away lab1 lab2 labaway pinned",
		"1,40%":         "a | b | away lab1 lab2 labaway pinned z",
		"5":             "a b lab1 lab2 z | " + rest,
		"0.1%":          "a | away b lab1 lab2 labaway pinned z",
		"100%":          "a away b lab1 lab2 labaway pinned z",
		"0,100%":        "is not a wave",
		"-1":            "is not a wave",
		"1.5":           "is not a wave",
		"1,,2":          "is not a wave",
		"1,101%":        "is not a wave",
		"2,2":           "running totals",
		"100%,1":        "running totals",
		"inf":           "matches no node",
		"away,100%":     "matches no node",
		"pinned,100%":   "only pinned",

		strings.Repeat("a,", maxWaves) + "a": "at most 100",
	} {
		f := newFleet(t, "1.0.0")
		if _, err := f.publish(bundleOf("1.1.0", ""), Options{Waves: totals, Nodes: all}); err != nil {
			wantError(t, err, want)
		} else if got := describeWaves(f.Waves, all); got != want {
			t.Errorf("--waves %s gives %q, want %q", totals, got, want)
		}
	}
}

func FuzzWaves(f *testing.F) {
	f.Add("1,25%,100%")
	f.Add("room=lab, 2,a")
	all := nodes("a away b lab1 pinned")
	f.Fuzz(func(t *testing.T, totals string) {
		var w Waves
		if w.divide(totals, all) != nil {
			return
		}
		for i, n := range w.Nodes {
			if n.Wave < 1 || n.Wave > w.Count || (all[i].Pinned || !all[i].Online) && n.Wave != w.Count {
				t.Errorf("%s is in wave %d of %d", all[i].Name, n.Wave, w.Count)
			}
		}
	})
}

func TestCanary(t *testing.T) {
	all := nodes("desk lab labaway nas pi")
	canary := func(selector string) Options { return Options{Canary: Selectors{selector}, Nodes: all} }
	_, err := newFleet(t).publish(bundleOf("1.0.0", ""), canary("pi"))
	wantError(t, err, "earlier release")
	f := newFleet(t, "1.0.0")
	wantError(t, f.adopt(Promote(f.Release, Options{})), "not a canary")
	want := func(waves string) {
		t.Helper()
		if got := describeWaves(f.Waves, all); got != waves || f.Waves.Base.Version != version("1.0.0") || len(f.Waves.Kept) > 0 {
			t.Errorf("the waves are %q, want %q; %+v", got, waves, f.Waves)
		}
	}
	must(f.publish(bundleOf("1.1.0", ""), canary("pi")))
	want("pi | desk lab labaway nas")
	id := f.Waves.ID
	must(f.publish(bundleOf("1.1.0", ""), canary("nas")))
	want("nas pi | desk lab labaway")
	if !must(f.publish(bundleOf("1.1.0", ""), canary("nas"))).Unchanged || len(f.History) != 2 || f.Waves.ID != id {
		t.Errorf("the same canary again made a release; the history is %v", f.History)
	}
	must(f.publish(bundleOf("1.2.0", ""), canary("room=lab")))
	want("lab labaway | desk nas pi")
	if plan := must(f.offer(bundleOf("1.3.0", ""))); !strings.Contains(plan.Declined, "canary") {
		t.Errorf("run FILE during a canary: %+v", plan)
	}

	before := f.Release
	f.wantAt("1.0.0", f.rollback("", false))
	f.Release = before
	f.wantAt("1.2.0", f.adopt(Promote(f.Release, Options{})))
	if f.Waves != nil {
		t.Error("promote left the plan")
	}
	f.wantAt("1.0.0", f.rollback("", false))
}

// firstCanary is all that the first release of luat-go reads and writes of a plan.
type firstCanary struct {
	Selector string `msgpack:"Selector"`
	Base     Target `msgpack:"Base"`
}

func TestPlansAndTheFirstReleaseOfLuatGo(t *testing.T) {
	f, all := newFleet(t, "1.0.0"), nodes("a b lab")
	base := f.Target
	must(f.publish(bundleOf("1.1.0", ""), Options{Waves: "1,100%", Nodes: all}))
	seen := must(wire.Unmarshal[firstCanary](wire.Marshal(f.Waves)))
	if seen.Base != base || trust.CheckName("node's", seen.Selector) == nil || strings.Contains(seen.Selector, "=") {
		t.Errorf("an old node could take itself for a canary of %+v", seen)
	}

	m := must(Resign(f.Release, trust.Revocations{}))
	m.Waves = must(wire.Unmarshal[*Waves](wire.Marshal(firstCanary{"room=lab", base})))
	f.wantAt("1.1.0", f.adopt(m, nil))
	if got := describeWaves(f.Waves, all); got != "lab | a b" {
		t.Errorf("an old canary has the waves %q", got)
	}
	must(f.publish(bundleOf("1.1.0", ""), Options{Canary: Selectors{"b"}, Nodes: all}))
	if got := describeWaves(f.Waves, all); got != "b lab | a" {
		t.Errorf("with a node added it has the waves %q", got)
	}
}

// facts is a fleet's records, to which the tests add as its nodes would.
type facts struct {
	*fleet
	Set       *record.Set
	forgotten []string
}

func newFacts(t *testing.T, totals, names string) *facts {
	f := newFleet(t, "1.0.0")
	must(f.publish(bundleOf("1.1.0", "", migrating("1.1.0", false)), Options{Waves: totals, Nodes: nodes(names), Probation: time.Hour}))
	return &facts{fleet: f, Set: record.NewSet(f.publisher.Fleet, trust.Revocations{})}
}

func (f *facts) put(signer record.Signer, change record.Change) error {
	signed, err := f.Set.Sign(signer, record.Stamp{Writer: "w", Version: f.Set.Next(record.Version{}, change)}, change)
	if err == nil {
		_, err = f.Set.Merge(f.Set.Batch(signed...))
	}
	return err
}

func (f *facts) say(signer, about string, fact Fact) error {
	key, value := fact.Record(f.App, idOf(about), about)
	return f.put(record.Signer{Membership: f.owner.Invite("nodes", trust.Member), NodeKey: keyOf(signer)}, record.Change{Key: key, Value: value})
}

func (f *facts) tell(name, failure string) { must(0, f.say(name, name, Fact{f.Waves.ID, failure})) }

func (f *facts) progress() Progress {
	return f.Progress(f.Set, func(id string) bool { return slices.Contains(f.forgotten, id) })
}

func (f *facts) want(want string) {
	f.t.Helper()
	p := f.progress()
	if got := strings.TrimSpace(fmt.Sprintf("wave %d awaits %d %s", p.Wave, len(p.Awaited), p.Halt)); got != want {
		f.t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyItsOwnFactMovesANodesWave(t *testing.T) {
	f := newFacts(t, "1,4,100%", "a b c d e")
	f.want("wave 1 awaits 1")
	f.tell("stranger", "sabotage")
	f.tell("b", "")
	must(0, f.say("a", "a", Fact{Plan: "another plan"}))
	if f.say("b", "a", Fact{Plan: f.Waves.ID}) == nil {
		t.Error("b has spoken for a")
	}
	f.want("wave 1 awaits 1")
	f.tell("a", "")
	f.want("wave 2 awaits 2")
	must(0, f.put(record.Signer{Membership: f.publisher}, record.Change{Key: record.Key{Kind: record.Pin, App: f.App, Node: idOf("c")}}))
	f.forgotten = []string{idOf("d")}
	f.want("wave 3 awaits 1")

	f.tell("d", "no printer")
	f.tell("d", "")
	f.want("wave 2 awaits 0 it failed on d: no printer")
	f.tell("a", strings.Repeat("é", maxFact))
	if p := f.progress(); p.Wave != 1 || len(p.Failed) != 2 {
		t.Errorf("after a long error: %+v", p)
	}
}

func TestWhatFollowsReleasedWaves(t *testing.T) {
	f := newFacts(t, "1,100%", "a b")
	f.tell("a", "")
	options, released := Options{Progress: f.progress()}, f.Release
	next := bundleOf("1.2.0", "", migrating("1.1.0", false))
	if plan := must(f.plan(Offer, next, options)); plan.Declined != "" || f.Probation != 0 {
		t.Fatalf("run FILE: %+v", plan)
	}
	f.wantAt("1.1.0", f.rollback("", false))

	f.Release = released
	options.Waves, options.Nodes = "1,100%", nodes("a b")
	must(f.publish(next, options))
	if f.Waves.Base != released.Target || len(f.Waves.Kept) > 0 {
		t.Errorf("the next plan is %+v", f.Waves)
	}
}

func TestWhatFollowsAHalt(t *testing.T) {
	f := newFacts(t, "1,100%", "a b")
	f.tell("a", "no printer")
	options, halted, base := Options{Progress: f.progress()}, f.Release, f.Waves.Base
	same := bundleOf("1.1.0", "", migrating("1.1.0", false))
	wantError(t, f.adopt(Promote(halted, options)), "no printer", "promote --force")
	_, err := f.publish(same, options)
	wantError(t, err, "is halted")

	// There is no down, and so rollback needs to know that no node has the release.
	wantError(t, f.adopt(Rollback(halted, f.content(), nil, false, options)), "no `down`")
	options.Ran = map[blob.Hash]bool{base.Content: true}
	f.wantAt("1.0.0", f.adopt(Rollback(halted, f.content(), nil, false, options)))

	f.Release, options.Force = halted, true
	f.wantAt("1.1.0", f.adopt(Promote(halted, options)))
	if f.Waves != nil || f.Attempt == halted.Attempt || f.Force || f.Probation != time.Hour {
		t.Errorf("promote --force gave %+v", f.Manifest)
	}

	f.Release, options.Force, options.Waves, options.Nodes = halted, false, "1,100%", nodes("a b")
	must(f.publish(bundleOf("1.2.0", "", migrating("1.1.0", true)), options))
	if f.want("wave 1 awaits 1"); f.Waves.Base != base || !slices.Equal(f.Waves.Kept, []Target{halted.Target}) {
		t.Errorf("the fix has the plan %+v", f.Waves)
	}
	f.wantAt("1.0.0", f.rollback("", false))
}

func TestARevocationDropsItsNodesAndKeepsTheirHalt(t *testing.T) {
	f := newFacts(t, "2,100%", "a b c")
	f.tell("b", "no printer")
	m := must(Resign(f.Release, f.owner.Revoke(trust.Revocations{}, nodes("b")[0].Grant)))
	m.Settle(f.progress())
	f.wantAt("1.1.0", f.adopt(m, nil))
	f.want("wave 1 awaits 1 it failed on b: no printer")
}

func TestRollbackPassesOverABaseThatRanNowhere(t *testing.T) {
	f := newFleet(t, "1.0.0")
	good := f.Content
	must(f.publish(bundleOf("1.1.0", ""), Options{}))
	must(f.publish(bundleOf("1.2.0", ""), Options{Waves: "1", Nodes: nodes("a b")}))
	f.wantAt("1.0.0", f.adopt(Rollback(f.Release, f.content(), nil, false, Options{Ran: map[blob.Hash]bool{good: true, f.Content: true}})))
}
