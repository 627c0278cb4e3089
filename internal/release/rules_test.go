package release

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/trust"
)

func version(text string) crdt.Version { return must(crdt.ParseVersion(text)) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func bundleOf(text, code string, edits ...func(*Content)) *Bundle {
	content := &Content{
		Format: 1, Runtime: 1, App: "clicks", Version: version(text), Entry: "app.lua",
		Files: []File{{Path: "app.lua", Hash: blob.Sum([]byte(code)), Size: int64(len(code))}},
	}
	for _, edit := range edits {
		edit(content)
	}
	index := content.Encode()
	return &Bundle{Content: content, Hash: blob.Sum(index), held: map[blob.Hash][]byte{blob.Sum(index): index}}
}

func migrating(key string, down bool) func(*Content) {
	return func(c *Content) { c.Migrations = append(c.Migrations, Migration{version(key), down}) }
}

// fleet applies the rules as the commands do, and checks that each release outranks the last.
type fleet struct {
	t         testing.TB
	owner     *trust.Owner
	publisher *trust.Membership
	contents  map[blob.Hash]*Content
	*Release
}

func newFleet(t testing.TB, versions ...string) *fleet {
	owner := must(trust.NewFleet("home"))
	f := &fleet{t: t, owner: owner, publisher: owner.Invite("laptop", trust.Publisher), contents: map[blob.Hash]*Content{}}
	for _, text := range versions {
		must(f.publish(bundleOf(text, text), Options{}))
	}
	return f
}

func (f *fleet) content() *Content {
	if f.Release == nil {
		return nil
	}
	return f.contents[f.Content]
}

func (f *fleet) adopt(m Manifest, err error) error {
	f.t.Helper()
	if err != nil {
		return err
	}
	next := must(Sign(m, f.publisher))
	if f.Release != nil {
		order := next.Order()
		if order.Hash = [32]byte{}; order.Compare(f.Order()) <= 0 {
			f.t.Fatalf("%+v does not outrank %+v", order, f.Order())
		}
	}
	f.Release = next
	return nil
}

func (f *fleet) plan(rule func(*Release, *Content, *Bundle, Options) (Plan, error), next *Bundle, options Options) (Plan, error) {
	f.contents[next.Hash] = next.Content
	plan, err := rule(f.Release, f.content(), next, options)
	if plan.Unchanged || plan.Declined != "" {
		return plan, err
	}
	return plan, f.adopt(plan.Manifest, err)
}

func (f *fleet) publish(next *Bundle, options Options) (Plan, error) {
	return f.plan(Publish, next, options)
}
func (f *fleet) offer(next *Bundle) (Plan, error) { return f.plan(Offer, next, Options{Watch: true}) }

func (f *fleet) rollback(text string, discard bool) error {
	var to *crdt.Version
	if text != "" {
		to = new(version(text))
	}
	return f.adopt(Rollback(f.Release, f.content(), to, discard, Options{}))
}

func (f *fleet) wantAt(text string, err error) {
	f.t.Helper()
	if err != nil || f.Version != version(text) {
		f.t.Fatalf("the fleet is at %s (%v), want %s", f.Version, err, text)
	}
}

func TestPublishRefusals(t *testing.T) {
	api := func(methods ...Method) func(*Content) {
		return func(c *Content) { c.API = []Export{{Name: "clicks", Methods: methods}} }
	}
	add, migration := api(Method{"add", []string{"n"}}), migrating("1.1.0", false)
	for _, c := range []struct {
		next     *Bundle
		want     string
		forcible bool
	}{
		{bundleOf("1.0.0", "a", add, migration), "lower than the fleet's 1.1.0", false},
		{bundleOf("1.1.0", "b", add, migration), "already published with other code", true},
		{bundleOf("1.2.0", "b", add), `drops the migration "1.1.0"`, false},
		{bundleOf("1.2.0", "b", api(), migration), "removed method clicks.add(n)", true},
		{bundleOf("1.2.0", "b", migration), "removed export clicks", true},
		{bundleOf("1.2.0", "b", func(c *Content) { c.App = "clocks" }), `"clocks", not "clicks"`, false},
	} {
		f := newFleet(t)
		must(f.publish(bundleOf("1.1.0", "a", add, migration), Options{}))
		_, err := f.publish(c.next, Options{})
		wantError(t, err, c.want)
		if _, err := f.publish(c.next, Options{Force: true}); (err == nil) != c.forcible {
			t.Errorf("%s: with force: %v", c.want, err)
		}
		must(f.publish(bundleOf("2.0.0", "no exports", migration), Options{}))
	}
}

func TestIdenticalContentIsUnchangedUnlessForced(t *testing.T) {
	f := newFleet(t, "1.0.0")
	same := bundleOf("1.0.0", "1.0.0")
	if !must(f.publish(same, Options{})).Unchanged || !must(f.offer(same)).Unchanged {
		t.Error("identical content made a release")
	}
	if must(f.publish(same, Options{Force: true})); f.Attempt != 1 || !f.Force {
		t.Errorf("forced: attempt %d, force %t", f.Attempt, f.Force)
	}
	if must(f.publish(bundleOf("1.1.0", ""), Options{})); f.Attempt != 1 || f.Force {
		t.Errorf("the next release: attempt %d, force %t", f.Attempt, f.Force)
	}
}

func TestOffer(t *testing.T) {
	f := newFleet(t, "1.0.0", "2.0.0")
	f.wantAt("1.0.0", f.rollback("", false))
	for text, want := range map[string]string{"2.0.0": "rolled back", "0.9.0": "higher than"} {
		if plan := must(f.offer(bundleOf(text, "edit"))); !strings.Contains(plan.Declined, want) {
			t.Errorf("%s is declined with %q, want %q", text, plan.Declined, want)
		}
	}
	for save := range 50 {
		must(f.offer(bundleOf("1.0.1", fmt.Sprint(save), migrating("1.0.1", true))))
	}
	if f.Revision != 50 || f.Attempt != 50 || len(f.History) != 5 {
		t.Errorf("after 50 saves: revision %d, attempt %d, history %v", f.Revision, f.Attempt, f.History)
	}
	if plan := must(f.offer(bundleOf("1.0.1", "no migration"))); !strings.Contains(plan.Declined, "drops the migration") {
		t.Errorf("got %+v", plan)
	}
}

func TestOfferTakesWhatNeedsForceOnlyWhenWatchingOrAlone(t *testing.T) {
	exporting := func(c *Content) { c.API = []Export{{Name: "clicks"}} }
	for want, next := range map[string]*Bundle{"already published": bundleOf("1.0.0", "draft", exporting), "removed export": bundleOf("1.1.0", "")} {
		for _, options := range []Options{{}, {Watch: true}, {Alone: true}} {
			f := newFleet(t)
			must(f.publish(bundleOf("1.0.0", "", exporting), Options{}))
			plan := must(f.plan(Offer, next, options))
			if allowed := options.Watch || options.Alone; allowed != (f.Content == next.Hash) || !allowed && !strings.Contains(plan.Declined, want) {
				t.Errorf("%s, %+v: declined with %q", want, options, plan.Declined)
			}
		}
	}
}

func TestAnOfferWithNobodyInReachLosesToTheFleetsCode(t *testing.T) {
	for _, before := range [][]string{nil, {"0.9.0"}} {
		f := newFleet(t, before...)
		stale := f.Release
		must(f.publish(bundleOf("1.0.0", "published"), Options{}))
		for copy := range 16 {
			plan := must(Offer(stale, nil, bundleOf("1.0.0", fmt.Sprint(copy)), Options{Unheard: true}))
			if must(Sign(plan.Manifest, f.publisher)).Order().Compare(f.Order()) > 0 {
				t.Fatal("it outranks what was published")
			}
		}
	}
}

func TestRollbackGoesThroughReplacedRevisions(t *testing.T) {
	f := newFleet(t, "0.9.0")
	must(f.publish(bundleOf("1.0.0", "published"), Options{}))
	must(f.publish(bundleOf("1.0.0", "forced"), Options{Force: true}))
	must(f.plan(Offer, bundleOf("1.0.0", "run"), Options{Alone: true}))
	for save := range 5 {
		must(f.offer(bundleOf("1.0.0", fmt.Sprint("save ", save))))
	}
	for i, code := range []string{"save 3", "run", "forced", "published"} {
		to, left := "", f.History[len(f.History)-1]
		if i == 0 {
			to = "1.0.0"
		}
		if err := f.rollback(to, false); err != nil || f.Content != bundleOf("1.0.0", code).Hash || !f.Undone(left) {
			t.Fatalf("did not go back to %q: %v", code, err)
		}
		wantError(t, f.rollback("1.0.0", false), "not lower")
	}
	must(f.publish(bundleOf("1.1.0", ""), Options{}))
	if f.wantAt("1.0.0", f.rollback("", false)); f.Content != bundleOf("1.0.0", "published").Hash {
		t.Error("it went to a revision that was rolled back")
	}
	f.wantAt("0.9.0", f.rollback("", false))
}

func TestAMigrationOfASharedMapCannotBeDropped(t *testing.T) {
	f := newFleet(t)
	loans := func(c *Content) { c.Shared = []SharedMigration{{"loans", version("1.1.0"), false}} }
	must(f.publish(bundleOf("1.1.0", "", loans), Options{}))
	must(f.publish(bundleOf("1.2.0", "", loans), Options{}))
	_, err := f.publish(bundleOf("1.3.0", "", migrating("1.1.0", true)), Options{Force: true})
	wantError(t, err, `drops the migration "1.1.0" of the shared map "loans"`)
}

func TestARollbackNeedsTheDownOfASharedMap(t *testing.T) {
	f := newFleet(t, "1.0.0")
	loans := func(down bool) func(*Content) {
		return func(c *Content) { c.Shared = []SharedMigration{{"loans", version("1.1.0"), down}} }
	}
	must(f.publish(bundleOf("1.1.0", "", loans(false)), Options{}))
	wantError(t, f.rollback("", false), `1.1.0 of the shared map "loans"`)
	must(f.publish(bundleOf("1.2.0", "", loans(true)), Options{}))
	f.wantAt("1.0.0", f.rollback("1.0.0", false))
}

func TestRollbackSkipsWhatWasRolledBack(t *testing.T) {
	f := newFleet(t, "1.0.0", "2.0.0")
	f.wantAt("1.0.0", f.rollback("", false))
	wantError(t, f.rollback("", false), "no release before 1.0.0")
	_, err := f.publish(bundleOf("2.0.0", "fixed"), Options{})
	wantError(t, err, "already published")
	must(f.publish(bundleOf("1.1.0", ""), Options{}))
	must(f.publish(bundleOf("2.1.0", ""), Options{}))
	wantError(t, f.rollback("2.1.0", false), "not lower")
	wantError(t, f.rollback("1.5.0", false), "not among")
	f.wantAt("1.1.0", f.rollback("", false))
	if !f.Force || !f.RolledBack(version("2.0.0")) || !f.RolledBack(version("2.1.0")) || f.RolledBack(version("1.2.0")) {
		t.Errorf("force %t, withdrawn %v", f.Force, f.Withdrawn)
	}
	if must(f.publish(bundleOf("2.1.0", ""), Options{})); f.RolledBack(version("2.1.0")) {
		t.Error("a version that was released again counts as rolled back")
	}
}

func TestRollbackNeedsDownMigrations(t *testing.T) {
	f := newFleet(t, "1.0.0")
	must(f.publish(bundleOf("2.0.0-rc.1", "", migrating("2.0.0", false)), Options{}))
	must(f.publish(bundleOf("3.0.0", "", migrating("2.0.0", false), migrating("3.0.0", true)), Options{}))
	wantError(t, f.rollback("1.0.0", false), "no `down` for migration 2.0.0;")
	_, err := Rollback(f.Release, nil, nil, false, Options{})
	wantError(t, err, "out of reach")
	f.wantAt("2.0.0-rc.1", f.rollback("", false))
	if f.wantAt("1.0.0", f.rollback("", true)); !f.DiscardState {
		t.Error("the manifest does not say that state is discarded")
	}
}

func TestFoldedRollbacksNeverHideALowerTarget(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	f := newFleet(t, "1.0.0")
	var targets []crdt.Version
	for range 2 * maxRollbacks {
		for range 1 + random.IntN(3) {
			must(f.publish(bundleOf(fmt.Sprintf("%d.0.0", f.Version.Major()+1), ""), Options{}))
		}
		if err := f.rollback("", false); err != nil {
			t.Fatal(err)
		}
		targets = append(targets, f.Version)
	}
	for epoch, want := range targets {
		got, found := f.LowestTargetSince(uint64(epoch))
		if exact := len(targets)-epoch < maxRollbacks; !found || got.Compare(want) > 0 || exact && got != want {
			t.Errorf("since epoch %d: %s, %t; want %s", epoch, got, found, want)
		}
	}
	if _, found := f.LowestTargetSince(f.Epoch); found || len(f.Raw) > 4096 {
		t.Errorf("found a rollback after the last: %t; the manifest has %d bytes", found, len(f.Raw))
	}
}

func TestARevokedPublisherCannotBlockLaterReleases(t *testing.T) {
	for format, refusal := range map[int]string{1: "can revoke it", 99: "needs a newer luat-go"} {
		f := newFleet(t, "1.0.0")
		rogue := f.owner.Invite("rogue", trust.Publisher)
		huge := bundleOf("18446744073709551615.0.0", "", migrating("7.0.0", false))
		f.contents[huge.Hash] = huge.Content
		f.Release = must(Sign(Manifest{
			Format: format, App: "clicks", Target: huge.Target(), Epoch: math.MaxUint64, Revision: math.MaxUint64, Attempt: math.MaxUint64,
		}, rogue))
		_, err := f.publish(huge, Options{Force: true})
		wantError(t, err, refusal)
		if err := f.adopt(Resign(f.Release, f.owner.Revoke(trust.Revocations{}, rogue.Grant.ID))); err != nil {
			t.Fatal(err)
		}
		_, err = f.publish(bundleOf("1.1.0", ""), Options{})
		wantError(t, err, "--force replaces it")
		must(f.publish(bundleOf("1.1.0", ""), Options{Force: true}))
		for _, epoch := range []uint64{0, math.MaxUint64} {
			if lowest, _ := f.LowestTargetSince(epoch); lowest != version("1.1.0") {
				t.Errorf("a node from epoch %d goes down to %s", epoch, lowest)
			}
		}
		_, err = f.publish(bundleOf("1.0.0", ""), Options{Force: true})
		wantError(t, err, "lower")
		must(f.publish(bundleOf("1.2.0", ""), Options{}))
		f.wantAt("1.1.0", f.rollback("", false))
		_, err = Sign(f.Manifest, rogue)
		wantError(t, err, `"rogue" is revoked`)
	}
}

func TestResignChangesNothingForNodes(t *testing.T) {
	f := newFleet(t, "1.0.0", "1.1.0")
	f.wantAt("1.0.0", f.rollback("", false))
	must(f.publish(bundleOf("1.2.0", ""), Options{Canary: Selectors{"pi"}, Nodes: nodes("pi")}))
	before := f.Release
	f.wantAt("1.2.0", f.adopt(Resign(before, f.owner.Revoke(trust.Revocations{}, "other"))))
	if f.Generation != 1 || f.Epoch != before.Epoch || f.Attempt != before.Attempt || !reflect.DeepEqual(f.Waves, before.Waves) || f.Disowned {
		t.Errorf("signed again as %+v", f.Manifest)
	}
	if must(f.publish(bundleOf("1.3.0", ""), Options{})); f.Generation != 1 || !f.Revoked().Has("other") {
		t.Error("a publisher that knows no revocations lost the generation")
	}
}

func TestALowerVersionAfterARollbackDoesNotUpholdTheMigrationsOfAHigherOne(t *testing.T) {
	f := newFleet(t, "1.0.0")
	must(f.publish(bundleOf("3.0.0", "", migrating("2.0.0", true)), Options{}))
	undone := f.Stamp()
	f.wantAt("1.0.0", f.rollback("", false))
	must(f.publish(bundleOf("2.5.0", "", migrating("2.0.0", true)), Options{}))
	if key := version("2.0.0"); f.Upholds(key, undone) || !f.Upholds(key, f.Stamp()) {
		t.Error("the wrong migration is upheld")
	}
}
