package spec

import (
	"fmt"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestAnUpdateCrossesAChainWhoseEndsNeverMeet(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	a, b, c := r.Machine("a"), r.Machine("b"), r.Machine("c")
	rig.Separate(a, c)
	a.Run(a.Write("app.lua", tally("1.0.0")))
	b.Run("--join", a.Invite())
	c.Run("--join", a.Invite())
	a.AwaitVersion("1.0.0", "a", "b", "c")
	a.Call("c", "tally.add", "2")

	a.Write("big.bin", noise(1, 1<<20))
	nodes := publishFrom(t, a, tally("1.1.0", `app.files = { "big.bin" }`))

	same(t, "c's version in the report", nodes.Node("c").Version, "1.1.0")
	same(t, "c's count", a.Call("c", "tally.get"), "2")
	same(t, "c's links", fmt.Sprint(a.Status().Node("c").Links), fmt.Sprint([]string{nodes.Node("b").ID}))
}

func TestTwoFleetsOnOneLANIgnoreEachOther(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	ours := startPairOn(r, tally("1.0.0"))
	neighbour, theirPi := r.Machine("neighbour"), r.Machine("theirpi")
	neighbour.Run(neighbour.Write("app.lua", tally("9.0.0")))
	theirPi.Run("--join", neighbour.Invite())
	neighbour.AwaitVersion("9.0.0", "neighbour", "theirpi")

	publishFrom(t, neighbour, tally("9.1.0"))
	publishFrom(t, ours.laptop, tally("1.1.0"))

	same(t, "our nodes", fmt.Sprint(ours.pi.AwaitVersion("1.1.0", "laptop", "pi").Names()), "[laptop pi]")
	same(t, "their nodes", fmt.Sprint(theirPi.AwaitVersion("9.1.0", "neighbour", "theirpi").Names()), "[neighbour theirpi]")
}

func TestSeveralNodesShareAHostAndAHome(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	lab := r.Machine("lab")
	lab.Write("app.lua", tally("1.0.0"))
	for range 3 {
		lab.Launch("app.lua")
	}
	names := lab.Await("three nodes", func(f rig.Fleet) bool { return len(f) == 3 }).Names()
	lab.AwaitVersion("1.0.0", names...)
	for i, name := range names {
		lab.Call(name, "tally.add", fmt.Sprint(i+1))
	}

	publishFrom(t, lab, tally("1.1.0"), "--expect", "3")

	for i, name := range names {
		same(t, name+"'s count", lab.Call(name, "tally.get"), fmt.Sprint(i+1))
	}
	lab.Fail(2, "in use", "run", "--name", "lab")
}

func TestTheTokenIsEnoughWhereMulticastIsFiltered(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, pi, kiosk := r.Machine("laptop"), r.Machine("pi"), r.Machine("kiosk")
	for _, m := range []*rig.Machine{laptop, pi, kiosk} {
		m.Drop("meta l4proto udp")
	}
	laptopNode := laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	token := laptop.Invite()
	pi.Run("--join", token)
	kiosk.Run("--join", token)
	laptop.AwaitVersion("1.0.0", "pi", "kiosk")

	// The others have heard of each other, so they no longer need the inviter.
	laptopNode.Stop()
	publishFrom(t, laptop, tally("1.1.0"), "--expect", "2")
	pi.AwaitVersion("1.1.0", "pi", "kiosk")
}

func TestMulticastAloneFindsAFleetWhoseInviterHasGone(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	c := startPairOn(r, tally("1.0.0"))
	c.laptopNode.Stop()
	c.laptop.Unplug()

	kiosk := r.Machine("kiosk")
	kiosk.Shell("ip route del 224.0.0.0/4")
	kiosk.Run("--join", c.token)
	c.pi.AwaitVersion("1.0.0", "kiosk")
}

func TestAFixedPeerIsEnoughWithoutMulticastOrTheInviter(t *testing.T) {
	c := startPair(t, tally("1.0.0"))
	c.laptopNode.Stop()
	c.Machine("kiosk").Run("--join", c.token, "--peer", c.piNode.Addr)
	c.pi.AwaitVersion("1.0.0", "kiosk")
}

func TestNodesMeetWhenTheNetworkComesUpLate(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	for _, m := range []*rig.Machine{laptop, pi} {
		m.Readdress("")
		m.Shell("ip link set eth0 down")
	}
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	pi.Run("--join", laptop.Invite())
	pi.AwaitState("waiting", "pi")

	for i, m := range []*rig.Machine{laptop, pi} {
		m.Shell("ip link set eth0 up")
		m.Readdress(fmt.Sprint("10.77.0.", 100+i))
	}
	laptop.AwaitVersion("1.0.0", "laptop", "pi")
}

func TestNodesMeetAgainWhenEveryAddressChanges(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	c := startPairOn(r, tally("1.0.0"))
	c.laptop.Call("pi", "tally.add", "4")

	c.laptop.Readdress("10.78.0.1")
	c.pi.Readdress("10.78.0.2")
	publishFrom(t, c.laptop, tally("1.1.0"), "--no-wait")

	c.laptop.AwaitVersion("1.1.0", "laptop", "pi")
	same(t, "the count", c.laptop.Call("pi", "tally.get"), "4")
}

func TestPublishDoesNotClaimANodeWhoseCableIsPulled(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	c := startPairOn(r, tally("1.0.0"))
	c.pi.Unplug()

	result := c.laptop.Fail(3, "", publishing(c.laptop, tally("1.1.0"), "--expect", "2", "--timeout", "1s", "--json")...)
	if pi := rig.Nodes(t, result.Stdout).Node("pi"); pi.Version == "1.1.0" {
		t.Fatalf("the report has %+v", pi)
	}

	c.pi.Plug()
	c.laptop.AwaitVersion("1.1.0", "laptop", "pi")
}

func TestRivalReleasesOfOneVersionConvergeWhenThePartitionHeals(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, desk := r.Machine("laptop"), r.Machine("desk")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	desk.Run("--join", laptop.Invite("--publisher"))
	laptop.AwaitVersion("1.0.0", "laptop", "desk")
	desk.Unplug()
	for _, m := range []*rig.Machine{laptop, desk} {
		publishFrom(t, m, tally("1.1.0", "-- by "+m.Name), "--no-wait")
		m.AwaitCall(`"1.1.0"`, m.Name, "tally.version")
	}

	desk.Plug()

	laptop.Await("both to run one release", func(f rig.Fleet) bool {
		return len(f) == 2 && f[0].State == "running" && f[1].State == "running" && f[0].Hash == f[1].Hash
	})
}
