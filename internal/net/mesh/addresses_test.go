package mesh

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/discovery"
)

func TestBestIPsPutTheLANFirst(t *testing.T) {
	// An interface whose name ends in "!" has no carrier.
	for given, want := range map[string]string{
		"docker0=172.17.0.1/16 br-3fa2=172.18.0.1/16 virbr0=192.168.122.1/24 eth0=10.0.0.5/24":   "[10.0.0.5] true",
		"guests=172.30.0.1/24 eth0=fd00::1/64 eth0=fe80::1/64 eth0=10.0.0.5/24 eth0=10.1.0.5/24": "[10.0.0.5 10.1.0.5 fd00::1 172.30.0.1] true",
		"eth0!=10.0.0.5/24 br-lan=192.168.1.1/24":                                                "[192.168.1.1 10.0.0.5] true",
		"docker0=172.17.0.1/16 eth0!=10.0.0.5/24":                                                "[10.0.0.5] false",
		"docker0=172.17.0.1/16 eth0=fe80::1/64":                                                  "[172.17.0.1] false",
	} {
		var all []interfaceAddr
		for field := range strings.FieldsSeq(given) {
			name, prefix, _ := strings.Cut(field, "=")
			name, unplugged := strings.CutSuffix(name, "!")
			all = append(all, interfaceAddr{name, netip.MustParsePrefix(prefix), !unplugged})
		}
		if got := fmt.Sprint(bestIPs(all)); got != want {
			t.Errorf("%s: got %s, want %s", given, got, want)
		}
	}
}

func TestDialableLeavesOutWhatLeadsBackHere(t *testing.T) {
	ours := []string{"10.0.0.1:1", "172.17.0.1:1", "127.0.0.1:1"}
	machine := []netip.Addr{netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("172.17.0.1")}
	for theirs, want := range map[string]string{
		"172.17.0.1:1 10.0.0.2:1 127.0.0.1:1": "10.0.0.2:1",
		"10.0.0.2:2 172.17.0.1:2 127.0.0.1:2": "10.0.0.2:2",
		"10.0.0.1:2 172.17.0.1:2 127.0.0.1:2": "10.0.0.1:2 172.17.0.1:2 127.0.0.1:2",
		"10.0.0.1:2 [fd00::9]:2 127.0.0.1:2":  "10.0.0.1:2 [fd00::9]:2",
		"172.17.0.1:1 127.0.0.1:1":            "",
	} {
		if got := strings.Join(dialable(strings.Fields(theirs), ours, machine), " "); got != want {
			t.Errorf("%s: got %q, want %q", theirs, got, want)
		}
	}
}

func TestAFleetThatHearsANewcomerDoesNotAllDialIt(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		nodes := f.join(40)
		f.converge(time.Minute, nodes...)
		time.Sleep(10 * time.Second)
		newcomer := f.start("newcomer")
		for _, n := range nodes {
			n.dialer.consider(discovery.Peer{Addr: "newcomer:7370", ID: newcomer.ID()}, sourceMDNS)
		}
		f.converge(3*time.Second, append(nodes, newcomer)...)
		time.Sleep(3 * time.Second)
		if links := read(newcomer, &newcomer.ups); links > len(nodes)/2 {
			t.Errorf("%d links were made to it", links)
		}
	})
}
