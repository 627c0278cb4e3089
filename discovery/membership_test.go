package discovery_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/luat-go/luat-go/discovery"
)

func ExampleMembership() {
	view := discovery.NewMembership[string]("a")
	view.SetLinks([]string{"b"})
	view.Merge("b", 1, []string{"a", "c"}, "kitchen")
	view.Merge("c", 1, []string{"b"}, "garden")
	view.Update()
	fmt.Println(view.Route("c"))

	view.Merge("b", 2, []string{"a"}, "kitchen") // b has lost c
	flipped, _ := view.Update()
	fmt.Println(flipped, view.Online("c"))
	// Output:
	// [a b c]
	// [c] false
}

func ExampleParseAddr() {
	for _, given := range []string{" pi.local ", "10.0.0.5:9000", "fd00::1", "[fd00::2]", "fe80::3%eth0", "[fe80::4%eth0]:9000"} {
		addr, _ := discovery.ParseAddr(given, 7370)
		fmt.Println(addr)
	}
	// Output:
	// pi.local:7370
	// 10.0.0.5:9000
	// [fd00::1]:7370
	// [fd00::2]:7370
	// [fe80::3%eth0]:7370
	// [fe80::4%eth0]:9000
}

func TestParseAddrRefusesWhatCannotBeDialed(t *testing.T) {
	for _, addr := range []string{"", ":1", "pi:", "pi:0", "pi:70000", "pi:http", "http://pi", "a b", "a,b", "a:b:c"} {
		if _, err := discovery.ParseAddr(addr, 1); err == nil {
			t.Errorf("accepted %q", addr)
		}
	}
}

type graph map[string][]string

func connectedGraph(random *rand.Rand) graph {
	g, size := graph{}, 2+random.IntN(40)
	link := func(i, j int) {
		if a, b := fmt.Sprint(i), fmt.Sprint(j); a != b && !slices.Contains(g[a], b) {
			g[a], g[b] = append(g[a], b), append(g[b], a)
		}
	}
	for i := 1; i < size; i++ {
		link(i, random.IntN(1+random.IntN(i)))
	}
	for range random.IntN(3 * size) {
		link(random.IntN(size), random.IntN(size))
	}
	return g
}

func (g graph) view(id string) *discovery.Membership[string] {
	view := discovery.NewMembership[string](id)
	view.SetLinks(g[id])
	for other, links := range g {
		view.Merge(other, 1, links, other)
	}
	view.Update()
	return view
}

func (g graph) distances(from string) map[string]int {
	found := map[string]int{from: 0}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		for _, next := range g[queue[0]] {
			if _, seen := found[next]; !seen {
				found[next], queue = found[queue[0]]+1, append(queue, next)
			}
		}
	}
	return found
}

func forSeeds(test func(seed uint64, random *rand.Rand, g graph)) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		test(seed, random, connectedGraph(random))
	}
}

func TestAnyOrderOfRecordsGivesShortestRoutes(t *testing.T) {
	forSeeds(func(seed uint64, random *rand.Rand, g graph) {
		view, old := discovery.NewMembership[string]("0"), connectedGraph(random)
		view.SetLinks(g["0"])
		for _, n := range random.Perm(150) {
			switch id := fmt.Sprint(n / 3); {
			case n%3 == 0 && g[id] != nil:
				view.Merge(id, 2, g[id], id)
			case n%3 == 1:
				view.Merge(id, 1, old[id], id)
			case g[id] == nil:
				view.Remove(id)
			}
			view.Update()
		}
		for id, distance := range g.distances("0") {
			route := view.Route(id)
			if id != "0" && (len(route) != distance+1 || !view.Adjacent(route[distance-1], id)) {
				t.Fatalf("seed %d: route %v to %s, which is %d away", seed, route, id, distance)
			}
		}
		if view.Reach() != len(g)-1 {
			t.Fatalf("seed %d: %d online among %d", seed, view.Reach(), len(g))
		}
	})
}

func TestNearestConnectsAllThatMatch(t *testing.T) {
	forSeeds(func(seed uint64, random *rand.Rand, g graph) {
		partners := graph{}
		for i := range len(g) {
			if random.IntN(2) == 0 {
				partners[fmt.Sprint(i)] = []string{}
			}
		}
		for id := range partners {
			found := g.view(id).Nearest(3, func(other string) bool { _, matches := partners[other]; return matches })
			distances := g.distances(id)
			if len(found) > 3+2*len(g[id]) || !slices.IsSortedFunc(found, func(a, b string) int { return distances[a] - distances[b] }) {
				t.Fatalf("seed %d: %s has partners %v", seed, id, found)
			}
			partners[id] = found
		}
		for id := range partners {
			if len(partners.distances(id)) != len(partners) {
				t.Fatalf("seed %d: %s does not lead to all of %v", seed, id, partners)
			}
		}
	})
}

func TestDroppingAllSpareLinksAtOnceSplitsNothing(t *testing.T) {
	dropped := 0
	forSeeds(func(seed uint64, _ *rand.Rand, g graph) {
		busy, spare := func(id string) bool { return len(g[id]) > 4 }, graph{}
		for id := range g {
			if busy(id) {
				spare[id] = g.view(id).Spare(g[id], busy)
				dropped += len(spare[id])
			}
		}
		for id := range g {
			g[id] = slices.DeleteFunc(g[id], func(other string) bool {
				return slices.Contains(spare[id], other) || slices.Contains(spare[other], id)
			})
		}
		if len(g.distances("0")) != len(g) {
			t.Fatalf("seed %d: split", seed)
		}
	})
	if dropped < 1000 {
		t.Errorf("only %d links were spare", dropped)
	}
}

func TestBranchesFormOneSpanningTree(t *testing.T) {
	forSeeds(func(seed uint64, random *rand.Rand, g graph) {
		root, tree, ends := strconv.Itoa(random.IntN(2*len(g))), graph{}, 0 // half are no members
		for id := range g {
			tree[id] = g.view(id).Branches(root)
			ends += len(tree[id])
		}
		if !maps.Equal(tree.distances(root), g.distances(root)) {
			t.Fatalf("seed %d: the tree leads from %s the long way", seed, root)
		}
		for id, branches := range tree {
			for _, other := range branches {
				if !slices.Contains(tree[other], id) {
					t.Fatalf("seed %d: only %s counts its link to %s", seed, id, other)
				}
			}
			if reached := len(tree.distances(id)); reached != len(g) || ends != 2*(len(g)-1) {
				t.Fatalf("seed %d: %d ends of links join %d of %d members", seed, ends, reached, len(g))
			}
		}
	})
}

func TestBeyondAreThoseThatOneNeighboursFailureCutsOff(t *testing.T) {
	found := 0
	forSeeds(func(seed uint64, _ *rand.Rand, g graph) {
		var want []string
		for _, neighbour := range g["0"] {
			without := maps.Clone(g)
			without[neighbour] = nil
			left := without.distances("0")
			for id := range g {
				if _, reached := left[id]; !reached {
					want = append(want, id)
				}
			}
		}
		slices.Sort(want)
		if got := slices.Sorted(slices.Values(g.view("0").Beyond())); !slices.Equal(got, want) {
			t.Errorf("seed %d: got %v, want %v", seed, got, want)
		}
		found += len(want)
	})
	if found == 0 {
		t.Error("no graph has such a neighbour")
	}
}
