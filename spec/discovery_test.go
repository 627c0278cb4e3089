package spec

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/internal/trust"
)

// blindInvite returns a token with no address, so that only mDNS can lead to the fleet.
func blindInvite(t *testing.T, owner *rig.Machine) string {
	t.Helper()
	membership, err := trust.ParseToken(owner.Invite())
	rig.Must(t, err)
	membership.Addrs = nil
	return membership.Token()
}

func TestAFleetFormsWithIPv6Alone(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	a, b, c := r.Machine("a"), r.Machine("b"), r.Machine("c")
	for i, m := range []*rig.Machine{a, b, c} {
		m.Readdress("")
		m.Shell(fmt.Sprintf("ip address add fe80::%d/64 dev eth0 nodad", i+1))
	}
	a.Shell("ip address add fd77::1/64 dev eth0 nodad")
	b.Shell("ip address add fd77::2/64 dev eth0 nodad")
	inviter := a.Run(a.Write("app.lua", tally("1.0.0")))
	token := a.Invite()
	b.Run("--join", token)
	a.AwaitVersion("1.0.0", "a", "b")
	inviter.Stop()

	newcomer := c.Run("--join", token)
	c.AwaitVersion("1.0.0", "b", "c")
	c.Do("doctor")
	newcomer.Stop()
	same(t, "b's version", c.Do("call", "--no-mdns", "--peer", "[fe80::2%eth0]:7370", "--node", "b", "tally.version"), `"1.0.0"`)
}

func TestContainerBridgesDoNotHideTheLAN(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	for i, m := range []*rig.Machine{laptop, pi} {
		// The bridges are older than eth0, and both machines have the same ones.
		m.Shell(`ip link del eth0
			for i in $(seq 11); do for name in br-$i guests$i; do
				ip link add $name up type bridge; n=$((n + 1)); ip address add 172.20.$n.1/24 dev $name
			done; done`)
		r.Shell(fmt.Sprintf("ip link add h%d master br0 up type veth peer name eth0 netns h%[1]d", i+1))
		m.Shell("ip link set eth0 up")
		m.Readdress(m.IP)
		rig.Await(t, "a carrier", func() bool { return strings.Contains(m.Shell("ip link show eth0"), "state UP") })
	}
	laptopNode := laptop.Run(laptop.Write("app.lua", tally("1.0.0")), "--no-mdns")
	same(t, "the first address", laptopNode.Addr, laptop.IP+":7370")
	pi.Run("--join", laptop.Invite(), "--no-mdns")
	laptop.AwaitVersion("1.0.0", "laptop", "pi")

	// Only the laptop can heal the link, from the pi's record. Meanwhile the bridges in it lead back to the laptop.
	pi.Unplug()
	laptop.Drop("iifname eth0 tcp dport 7370")
	laptop.AwaitState("offline", "pi")
	laptop.Shell(`nft 'add rule inet rig in ip daddr 172.20.0.0/16 tcp dport 7370 counter
		add chain inet rig out { type filter hook output priority 0; }; add rule inet rig out ip daddr ` + pi.IP + ` tcp flags syn counter'`)
	rig.Await(t, "a few dials", func() bool {
		return regexp.MustCompile(`syn counter packets ([4-9]|\d\d)`).MatchString(laptop.Shell("nft list chain inet rig out"))
	})
	if rules := laptop.Shell("nft list chain inet rig in"); !strings.Contains(rules, "counter packets 0 ") {
		t.Errorf("the laptop dialed its own bridges:\n%s", rules)
	}
	pi.Plug()
	laptop.AwaitVersion("1.0.0", "laptop", "pi")
}

func TestDoctorDoesNotTakeItsOwnNodeForTheFleet(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, pi, kiosk := r.Machine("laptop"), r.Machine("pi"), r.Machine("kiosk")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	if alone := laptop.Do("doctor"); strings.Contains(alone, "mDNS works") {
		t.Errorf("on a fleet's only machine:\n%s", alone)
	}

	r.Shell("ip link set h2 nomaster; ip link set h3 nomaster") // they keep their carrier
	for m, token := range map[*rig.Machine]string{pi: laptop.Invite(), kiosk: blindInvite(t, laptop)} {
		m.Run("--join", token)
		m.AwaitState("waiting", m.Name)
		result := m.Fail(1, "on another machine is in reach", "doctor")
		if !strings.Contains(result.Stdout, "problem  no other machine answered by mDNS") {
			t.Errorf("%s:\n%s", m.Name, result.Stdout)
		}
	}

	r.Shell("ip link set h2 master br0")
	laptop.AwaitVersion("1.0.0", "laptop", "pi")
	if joined := pi.Do("doctor"); !strings.Contains(joined, "mDNS works: 1 of") {
		t.Errorf("once it has joined:\n%s", joined)
	}
}

func TestTheRulesThatDoctorAdvisesOpenADefaultDenyFirewall(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	nft := func(script string) {
		laptop.Shell("nft '" + script + "'")
		pi.Shell("nft '" + script + "'")
	}
	nft(`add table inet wall; add chain inet wall in { type filter hook input priority 0; policy drop; }
		add rule inet wall in iif lo accept; add rule inet wall in ct state established,related accept`)
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	pi.Run("--join", blindInvite(t, laptop))

	// The second problem shows only once mDNS has found the laptop.
	for _, problem := range []string{"no other machine answered by mDNS", laptop.IP + ":7370: no answer"} {
		report := pi.Fail(1, problem, "doctor").Stdout
		advice := regexp.MustCompile(regexp.QuoteMeta(problem) + `.*\n.*\(nftables: (.*?)\)`).FindStringSubmatch(report)
		if advice == nil {
			t.Fatalf("no rule in:\n%s", report)
		}
		nft("add rule inet wall in " + advice[1])
	}

	laptop.AwaitVersion("1.0.0", "laptop", "pi")
	pi.Do("doctor")
}

func TestTheLastReleaseAndTodaysFindEachOtherByMDNS(t *testing.T) {
	last := rig.LastRelease(t)
	r := rig.LAN(t)
	if r == nil {
		return
	}
	old, today, newcomer := r.Machine("old"), r.Machine("today"), r.Machine("newcomer")
	old.Binary, newcomer.Binary = last, last
	today.Shell("ip address add fd77::2/64 dev eth0 nodad")
	oldNode := old.Run(old.Write("app.lua", tally("1.0.0")))
	token := blindInvite(t, old)

	// A command announces nothing and takes no calls, so each way is tried alone.
	todayNode := today.Run("--join", token)
	old.AwaitVersion("1.0.0", "old", "today")
	todayNode.Stop()
	stranger := r.Machine("stranger")
	stranger.Do("join", token)
	same(t, "the old node's version", stranger.Call("old", "tally.version"), `"1.0.0"`)

	oldNode.Stop()
	todayNode.Again()
	newcomer.Do("join", token)
	newcomer.AwaitCall(`"1.0.0"`, "today", "tally.version")
	if report := newcomer.Do("doctor"); !strings.Contains(report, "mDNS works") {
		t.Errorf("the old doctor:\n%s", report)
	}
}
