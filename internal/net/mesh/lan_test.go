package mesh

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/internal/trust"
)

type printer struct{ noHandler }

func (printer) MembersChanged(changed []Member, _ []string) {
	for _, member := range changed {
		fmt.Println(member.Name, "online:", member.Online)
	}
}

// The role is a name, a token and any peers. The name "doctor" diagnoses, and "quiet" has no mDNS.
func TestMain(m *testing.M) {
	role := rig.Role()
	if len(role) == 0 {
		os.Exit(m.Run())
	}
	token, err := trust.ParseToken(role[1])
	if err != nil {
		panic(err)
	}
	config := Config{
		Membership: token, Key: trust.NewKey(), Self: Description{Name: role[0]},
		Peers: role[2:], MDNS: role[0] != "quiet", Handler: printer{},
	}
	if role[0] == "doctor" {
		fmt.Printf("%+v\n", Diagnose(context.Background(), config))
		return
	}
	node, err := New(config)
	if err != nil {
		panic(err)
	}
	node.Start()
	fmt.Println("at", node.Addrs())
	select {}
}

func TestNodesMeetOnALANAndAgainAfterAChangeOfAddress(t *testing.T) {
	if !rig.EnterLAN(t) {
		return
	}
	token := newFleet(t, nil).token.Token()
	a := rig.StartRole(t, "h1", "a", token)
	a.Expect("at [10.77.0.11:7370 127.0.0.1:7370]")
	b := rig.StartRole(t, "h1", "b", token)
	b.Expect("10.77.0.11:7371")
	c := rig.StartRole(t, "h2", "c", token)
	c.NextLine("a online: true")
	c.Expect("b online: true")
	rig.IP(t, "link set h2 down")
	c.NextLine("a online: false")
	rig.IP(t, "-n h2 address flush dev eth0")
	rig.IP(t, "-n h2 address add 10.77.0.99/24 dev eth0")
	rig.IP(t, "link set h2 up")
	c.NextLine("a online: true")
}

func TestDiagnoseOnALAN(t *testing.T) {
	if !rig.EnterLAN(t) {
		return
	}
	token, other := newFleet(t, nil).token.Token(), newFleet(t, nil).token.Token()
	rig.IP(t, "-n h3 link del eth0")
	rig.StartRole(t, "h1", "quiet", token).Expect("at")
	rig.StartRole(t, "h1", "stranger", other).Expect("at")
	unplugged, alone := rig.StartRole(t, "h3", "doctor", token), rig.StartRole(t, "h2", "doctor", token)
	guided, welcome := rig.StartRole(t, "h2", "doctor", token, "10.77.0.11"), rig.StartRole(t, "h2", "doctor", other)
	unplugged.Expect("Problem:true What:no network interface")
	alone.Expect("Problem:true What:nodes of another fleet are on this network: 10.77.0.11:7371")
	guided.Expect("Problem:true What:the node at 10.77.0.11:7370 answers directly but not by mDNS")
	welcome.Expect("Problem:false What:mDNS works")
}
