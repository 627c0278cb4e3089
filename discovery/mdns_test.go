package discovery_test

import (
	"context"
	"fmt"
	"net/netip"
	"os"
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
	fmt.Println("started")
	source := discovery.MDNS{Group: strings.Trim(role[0], "-"), ID: role[1], Port: port}
	if len(role) > 3 {
		source.IP = netip.MustParseAddr(role[3])
	}
	source.Run(context.Background(), func(peer discovery.Peer) { fmt.Println(peer.Group, peer.ID, peer.Addr) })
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
