package crdt_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/luat-go/luat-go/crdt"
)

type app = crdt.App[string]

func appAt(text string) app { return app{crdt.Order{Version: version(text)}, "code of " + text} }

// The tests named for Algorithm 1 walk through section 3.1 of "Dynamic Software Updates using CRDTs".

// The state: V is 0.0.0 and C is nil, and every update has a greater version.
func TestAlgorithm1InitialPayloadIsVersionZeroWithNoCode(t *testing.T) {
	var initial crdt.App[func()]
	if initial.Order.Version != version("0.0.0") || initial.Code != nil {
		t.Errorf("the initial payload has version %s", initial.Order.Version)
	}
	if initial.Update(crdt.Order{}, func() {}) == nil {
		t.Error("version 0.0.0 was accepted as an update")
	}
}

// update has the precondition v > V, and sets both V and C.
func TestAlgorithm1UpdateNeedsAHigherVersion(t *testing.T) {
	replica := appAt("1.1.0")
	for _, text := range []string{"1.0.9", "1.1.0"} {
		if err := replica.Update(appAt(text).Order, "other"); !errors.Is(err, crdt.ErrNotNewer) || replica != appAt("1.1.0") {
			t.Errorf("update to %s gives %v, %v", text, replica, err)
		}
	}
	if next := appAt("1.1.1"); replica.Update(next.Order, next.Code) != nil || replica != next {
		t.Errorf("update to 1.1.1 gives %v", replica)
	}
}

// compare is V <= O.V, in a total order of semantic versions.
func TestAlgorithm1CompareOrdersSemanticVersions(t *testing.T) {
	rising := []string{"0.0.0", "1.0.0", "1.0.9", "1.0.10", "1.9.0", "1.10.0", "2.0.0"}
	for i, own := range rising {
		for j, other := range rising {
			if got := appAt(own).Order.Compare(appAt(other).Order) <= 0; got != (i <= j) {
				t.Errorf("%s <= %s is %t", own, other, got)
			}
		}
	}
}

// merge updates to a newer state, and ignores an older one.
func TestAlgorithm1MergeSelectsTheNewerVersion(t *testing.T) {
	replica := appAt("1.0.0")
	if !replica.Merge(appAt("2.0.0")) || replica.Merge(appAt("1.5.0")) || replica != appAt("2.0.0") {
		t.Errorf("the replica holds %v", replica)
	}
}

// merge is idempotent, so a repeated state runs neither teardown nor init.
func TestAlgorithm1AnEqualVersionIsNotInitializedAgain(t *testing.T) {
	if replica := appAt("1.0.0"); replica.Merge(appAt("1.0.0")) {
		t.Error("merging an equal release reported a change")
	}
}

// As in any state-based CRDT, order and repeats do not matter. Section 6: nor does other code under one version.
func TestAlgorithm1ReplicasConvergeUnderAnyDelivery(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		releases := make([]app, 8)
		for i := range releases {
			releases[i] = randomApp(random)
		}
		want := slices.MaxFunc(releases, func(a, b app) int { return a.Order.Compare(b.Order) })
		deliveries := slices.Repeat(releases, 2)
		random.Shuffle(len(deliveries), func(i, j int) { deliveries[i], deliveries[j] = deliveries[j], deliveries[i] })
		if got := merged(deliveries...); got != want {
			t.Fatalf("seed %d: the replica holds %v, want %v", seed, got, want)
		}
	}
}

func TestAppMergeIsCommutativeAssociativeAndIdempotent(t *testing.T) {
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		a, b, c := randomApp(random), randomApp(random), randomApp(random)
		if merged(a, b) != merged(b, a) || merged(merged(a, b), c) != merged(a, merged(b, c)) || merged(a, a) != a {
			t.Fatalf("seed %d: a law fails for %v, %v, %v", seed, a, b, c)
		}
	}
}

func TestEachFieldOfOrderOutranksTheLaterOnes(t *testing.T) {
	rising := []crdt.Order{
		{Hash: [32]byte{255}},
		{Revision: 9, Hash: [32]byte{9}},
		{Version: version("9.0.0"), Revision: 8},
		{Epoch: 9, Version: version("8.0.0")},
		{Generation: 1},
	}
	for i := range len(rising) - 1 {
		if rising[i].Compare(rising[i+1]) != -1 || rising[i+1].Compare(rising[i]) != 1 {
			t.Errorf("%v is not below %v", rising[i], rising[i+1])
		}
	}
}

func merged(apps ...app) app {
	result := apps[0]
	for _, other := range apps[1:] {
		result.Merge(other)
	}
	return result
}

// randomApp draws from few values, so that ties in every field are common.
func randomApp(random *rand.Rand) app {
	versions := []string{"1.0.0-rc.1", "1.0.0", "2.0.0"}
	order := crdt.Order{
		Generation: random.Uint64N(2), Epoch: random.Uint64N(2), Revision: random.Uint64N(2),
		Version: version(versions[random.IntN(len(versions))]), Hash: [32]byte{byte(random.IntN(2))},
	}
	return app{order, fmt.Sprint(order)}
}
