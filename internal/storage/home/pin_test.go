package home

import (
	"os"
	"testing"
)

func TestAPinnedNameLeadsToTheUnnamedNodeThroughRenames(t *testing.T) {
	for _, hasRun := range []bool{true, false} {
		fleet := must(emptyHome(t).NewFleet("lab"))
		want := "lobby"
		if hasRun {
			want = released(fleet.claimUnnamed("pi"))
		}
		pinned := fleet.pinName("lobby")
		for _, host := range []string{"lobby", "hall", "attic"} {
			if unit, byHand := released(fleet.Claim(pinned)), released(fleet.claimUnnamed(host)); pinned != "lobby" || unit != want || byHand != want {
				t.Errorf("on %s the unit of %s has the folder %s, and a node without a name %s; want %s", host, pinned, unit, byHand, want)
			}
		}
	}
}

func TestAHostNameThatAnotherNodeHasIsNotPinned(t *testing.T) {
	fleet := must(emptyHome(t).NewFleet("lab"))
	released(fleet.claimUnnamed("pi"))
	released(fleet.Claim("kiosk"))
	if got := fleet.pinName("kiosk"); got != "pi" {
		t.Errorf("it pins %s", got)
	}
}

func TestPinningFindsTheNodeInAHomeOfFormat1(t *testing.T) {
	fleet := must(emptyHome(t).NewFleet("lab"))
	check(os.Remove(fleet.path(nodesDir, released(fleet.Claim("pi")), namingFile)))
	if got := released(fleet.Claim(fleet.pinName("lobby"))); got != "pi" {
		t.Errorf("the unit has the folder %s", got)
	}
}
