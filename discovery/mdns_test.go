package discovery_test

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

// The role is a group ("-" for none), an id, a port and perhaps an IP address.
func TestMain(m *testing.M) {
	role := rig.Role()
	if len(role) == 0 {
		os.Exit(m.Run())
	}
	port, _ := strconv.Atoi(role[2])
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	fmt.Println("started")
	source := discovery.MDNS{Group: strings.Trim(role[0], "-"), ID: role[1], Port: port}
	if len(role) > 3 {
		source.IP = netip.MustParseAddr(role[3])
	}
	source.Run(ctx, func(peer discovery.Peer) { fmt.Println(peer.Group, peer.ID, peer.Addr) })
}

func TestMDNSFindsItsOwnGroup(t *testing.T) {
	if !rig.EnterLAN(t) {
		return
	}
	rig.IP(t, "-n h2 route del 224.0.0.0/4")
	first := rig.StartRole(t, "h1", "red", "first", "1")
	rig.StartRole(t, "h1", "red", "second", "2").Expect("red first")
	rig.StartRole(t, "h1", "red", "private", "4", "127.0.0.1").Expect("red first")
	rig.StartRole(t, "h1", "red", "beside", "0").Expect("red private 127.0.0.1:4")
	other := rig.StartRole(t, "h3", "blue", "other", "3")
	asker := rig.StartRole(t, "h2", "red", "asker", "0")
	asker.Expect("red first 10.77.0.11:1")
	asker.Expect("red second 10.77.0.11:2")
	all := rig.StartRole(t, "h2", "-", "all", "0")
	all.Expect("blue other 10.77.0.13:3")
	all.Expect("red first")
	first.Expect("red second")
	if strings.Contains(all.Stdout()+asker.Stdout(), "private") {
		t.Error("a loopback address left its machine")
	}
	if heard := first.Stdout() + asker.Stdout(); strings.Contains(heard, "blue") || strings.Contains(heard, "asker") ||
		strings.Contains(other.Stdout(), "red") || strings.Contains(first.Stdout(), "first") {
		t.Errorf("heard too much:\n%s\n%s", heard, other.Stdout())
	}
}

func TestMDNSWorksOnLoopbackAlone(t *testing.T) {
	if !rig.EnterLAN(t) {
		return
	}
	rig.IP(t, "-n h1 link del eth0")
	rig.StartRole(t, "h1", "red", "first", "1")
	rig.StartRole(t, "h1", "red", "second", "2").Expect("red first 127.0.0.1:1")
}

func TestMDNSFollowsTheNetwork(t *testing.T) {
	if !rig.EnterLAN(t) {
		return
	}
	rig.IP(t, "-n h1 link set lo down")
	rig.IP(t, "-n h1 link set eth0 down")
	late, steady := rig.StartRole(t, "h1", "red", "late", "1"), rig.StartRole(t, "h2", "red", "steady", "2")
	late.Expect("started")
	steady.Expect("started")
	rig.IP(t, "-n h1 link set eth0 up")
	late.Expect("red steady 10.77.0.12:2")
	rig.IP(t, "-n h1 address flush dev eth0")
	rig.IP(t, "-n h1 address add 10.77.0.99/24 dev eth0")
	steady.Expect("red late 10.77.0.99:1")
}

func TestMDNSAnnouncesEveryAddressOfAnInterfaceAsItComes(t *testing.T) {
	if !rig.EnterLAN(t) {
		return
	}
	rig.IP(t, "-n h1 address add 192.168.5.11/24 dev eth0")
	rig.StartRole(t, "h1", "red", "first", "1")
	asker := rig.StartRole(t, "h2", "red", "asker", "0")
	asker.Expect("red first 10.77.0.11:1")
	asker.Expect("red first 192.168.5.11:1")
	rig.IP(t, "-n h1 address add fd77::1/64 dev eth0 nodad")
	asker.Expect("red first [fd77::1]:1")
}

func TestMDNSWorksWithLinkLocalIPv6Alone(t *testing.T) {
	if !rig.EnterLAN(t) {
		return
	}
	for _, n := range []string{"1", "2"} {
		rig.IP(t, "-n h"+n+" address flush dev eth0")
		rig.IP(t, "-n h"+n+" address add fe80::"+n+"/64 dev eth0") // tentative at first
	}
	rig.StartRole(t, "h1", "red", "any", "1")
	rig.StartRole(t, "h1", "red", "bound", "2", "fe80::1%eth0")
	asker := rig.StartRole(t, "h2", "red", "asker", "0")
	asker.Expect("red any [fe80::1%eth0]:1")
	asker.Expect("red bound [fe80::1%eth0]:2")
}

func TestMDNSListensOnMoreInterfacesThanOneSocketCanJoin(t *testing.T) {
	if !rig.EnterLAN(t) {
		return
	}
	for i := range 25 {
		rig.IP(t, fmt.Sprintf("-n h1 link add br-%d up type bridge", i))
		rig.IP(t, fmt.Sprintf("-n h1 address add 172.20.%d.1/24 dev br-%[1]d", i))
	}
	rig.IP(t, "-n h1 link del eth0")
	rig.StartRole(t, "h1", "red", "crowded", "1").Expect("started")
	rig.IP(t, "link add h1 master br0 up type veth peer name eth0 netns h1")
	rig.IP(t, "-n h1 address add 10.77.0.11/24 dev eth0")
	rig.IP(t, "-n h1 link set eth0 up")
	early := rig.StartRole(t, "h2", "red", "early", "2")
	early.Expect("red crowded 10.77.0.11:1")
	// A newcomer is heard only by multicast, which takes a membership.
	listener := rig.StartRole(t, "h1", "red", "listener", "0")
	listener.Expect("red early 10.77.0.12:2")
	rig.StartRole(t, "h3", "red", "late", "3")
	listener.Expect("red late 10.77.0.13:3")
	if strings.Contains(early.Stdout(), "172.20.") {
		t.Errorf("a bridge's address left its interface:\n%s", early.Stdout())
	}
}
