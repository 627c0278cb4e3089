package home

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/luat-go/luat-go/internal/trust"
)

// released returns the folder that a claim got, after giving it up.
func released(d *NodeDir, err error) string {
	check(err)
	must(d.DataDir("app"))
	check(d.Release())
	return filepath.Base(d.Dir)
}

func TestUnnamedNodesKeepTheirFoldersWhenTheHostIsRenamed(t *testing.T) {
	fleet := must(emptyHome(t).NewFleet("lab"))
	released(fleet.Claim("kiosk"))
	for _, host := range []string{"pi", "lobby", "kiosk", "hall"} {
		first := must(fleet.claimUnnamed(host))
		second := released(fleet.claimUnnamed(host))
		if got := released(first, nil); got != "pi" || second != "pi-2" || first.Name != host {
			t.Errorf("on %s the nodes have the folders %s and %s, and the first is named %s", host, got, second, first.Name)
		}
	}
	for _, got := range []string{released(fleet.Claim("hall")), released(fleet.claimUnnamed("attic"))} {
		if got != "pi" {
			t.Errorf("with the host's name as --name, and then without, the folder is %s", got)
		}
	}
}

func TestARenamedHostFindsItsNodeInAHomeOfFormat1(t *testing.T) {
	for want, names := range map[string][]string{
		"pi": {"pi"}, "pi-1": {"pi-1", "pi-1-2"}, "lab": {"kiosk", "lab"}, "lobby": {"front", "back"},
	} {
		fleet := must(emptyHome(t).NewFleet("lab"))
		for _, name := range names {
			check(os.Remove(fleet.path(nodesDir, released(fleet.Claim(name)), namingFile)))
		}
		first := must(fleet.claimUnnamed("lobby"))
		if second := released(fleet.claimUnnamed("lobby")); released(first, nil) != want || want == "pi-1" && second != "pi-1-2" {
			t.Errorf("among %v it took %s, and a second node %s", names, first.Dir, second)
		}
		// A node that turns out to be given its name is not taken again.
		if released(fleet.Claim(names[0])); len(names) == 1 && released(fleet.claimUnnamed("lobby")) != "lobby" {
			t.Error("it took a named node's folder")
		}
	}
}

func TestAServiceStartsWithoutTheOwnerKey(t *testing.T) {
	h := emptyHome(t)
	other, fleet := must(h.NewFleet("other")), must(h.NewFleet("lab"))
	must(fleet.PrepareService(trust.Publisher))
	hide := must(fleet.PrepareService(trust.Member))
	if len(hide) != 3 || hide[0] != other.dir || hide[1] != fleet.path(ownerFile) {
		t.Errorf("it hides %v", hide)
	}
	must(must(h.Fleet("lab")).Owner())

	check(os.Truncate(hide[1], 0))
	check(os.Chmod(hide[1], 0))
	if must(os.Stat(hide[1])).Mode().Perm() != 0 {
		t.Skip("needs Unix permissions")
	}
	seen := must(h.Fleet(fleet.ID()))
	grant := seen.Membership().Grant
	if _, err := seen.Owner(); err == nil || !seen.Founded() || grant.Role != trust.Publisher || must(fleet.GrantIDs(ServiceInvite))[0] != grant.ID {
		t.Errorf("the node is %+v, and asking for the owner key gives %v", grant, err)
	}

	check(fleet.SaveRevocations(fleet.owner.Revoke(trust.Revocations{}, grant.ID)))
	must(fleet.PrepareService(trust.Member))
	if next := must(h.Fleet(fleet.ID())).Membership().Grant; next.ID == grant.ID || next.Role != trust.Member {
		t.Errorf("after a revocation the node is %+v", next)
	}
}
