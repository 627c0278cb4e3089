package rig

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const insideVariable = "LUAT_TEST_IN_LAN"

// EnterLAN reports whether the calling top-level test is on the private LAN of scripts/lan. If it is not, EnterLAN has
// made it parallel and run it again there, or skipped it where there can be no such LAN. The caller should then return.
func EnterLAN(t *testing.T) bool {
	if os.Getenv(insideVariable) != "" {
		return true
	}
	t.Parallel()
	lan := filepath.Join(Root(), "scripts", "lan")
	if out, err := exec.Command(lan, "true").CombinedOutput(); err != nil {
		t.Skipf("needs Linux network namespaces, which scripts/lan cannot make here: %v %s", err, out)
	}
	command := exec.Command(lan, os.Args[0], "-test.run=^"+t.Name()+"$", "-test.v")
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") || f.Name == "test.short" { // the package's own, such as the size of a soak
			command.Args = append(command.Args, "-"+f.Name+"="+f.Value.String())
		}
	})
	command.Env = append(os.Environ(), insideVariable+"=1")
	t.Log(Output(t, command))
	return false
}

// LAN returns a rig whose machines are hosts of a private LAN, each with its name as its host name.
// Where EnterLAN gives false the result is nil, and the caller should return.
func LAN(t *testing.T) *Rig {
	t.Helper()
	Need(t, "ip", "nft", "hostname")
	if !EnterLAN(t) {
		return nil
	}
	return InsideLAN(t)
}

// InsideLAN is LAN for a program that scripts/lan has started.
func InsideLAN(t T) *Rig {
	t.Helper()
	needLAN(t)
	r := New(t)
	r.onLAN = true
	return r
}

// needLAN guards code that changes addresses or sends mDNS, which must never happen on a real network.
func needLAN(t T) {
	t.Helper()
	if _, err := os.Stat("/run/netns/h1"); err != nil || os.Getppid() != 1 {
		t.Fatalf("this works only under scripts/lan")
	}
}

// Need skips the test unless each program is installed.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("needs %s, which is not on the PATH", program)
		}
	}
}

// Shell runs a script that must succeed. On a LAN it runs at the switch, br0, whose ports are h1, h2 and so on.
func (r *Rig) Shell(script string) string {
	r.t.Helper()
	return Output(r.t, exec.Command("sh", "-ec", script))
}

// Shell runs a script that must succeed on the machine. On a LAN its interface is eth0.
func (m *Machine) Shell(script string) string {
	m.t.Helper()
	return Output(m.t, m.Command("sh", "-ec", script))
}

// Output runs a command that must succeed, and returns both of its streams without the space around them.
func Output(t T, command *exec.Cmd) string {
	t.Helper()
	out, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command.Args[len(command.Args)-1], err, out)
	}
	return strings.TrimSpace(string(out))
}

// addHost takes the next host of scripts/lan, and makes one like it when they run out.
func (r *Rig) addHost() (host, ip string) {
	r.t.Helper()
	r.hosts++
	host, ip = fmt.Sprint("h", r.hosts), fmt.Sprint("10.77.0.", 10+r.hosts)
	r.Shell(fmt.Sprintf(`[ ! -e /run/netns/%[1]s ] || exit 0
		ip netns add %[1]s
		ip link add %[1]s master br0 up type veth peer name eth0 netns %[1]s
		ip -n %[1]s link set lo up
		ip -n %[1]s address add %[2]s/24 dev eth0
		ip -n %[1]s link set eth0 up
		ip -n %[1]s route add 224.0.0.0/4 dev eth0`, host, ip))
	Await(r.t, host+"'s link", func() bool { return strings.Contains(r.Shell("bridge link show dev "+host), "forwarding") })
	return host, ip
}

// FixNeighbours tells each machine the others' hardware addresses, which a fleet of more than about 30 needs.
// All namespaces share one ARP cache of about 1,000 entries, and fixed entries do not count.
func FixNeighbours(machines []*Machine) {
	const address = "02:00:00:00:00:%02x"
	var table strings.Builder
	for i, m := range machines {
		fmt.Fprintf(&table, "neighbour replace %s lladdr "+address+" dev eth0 nud permanent\n", m.IP, i+1)
	}
	for i, m := range machines {
		m.onLAN()
		m.Shell(fmt.Sprintf("ip link set eth0 address "+address+"; echo '%s' | ip -batch -", i+1, &table))
	}
}

// onLAN keeps a mistaken test from changing the real machine's network.
func (m *Machine) onLAN() {
	m.t.Helper()
	if m.host == "" {
		m.t.Fatalf("%s has no cable; make the rig with rig.LAN", m.Name)
	}
}

// Unplug pulls the machine's cable.
func (m *Machine) Unplug() {
	m.t.Helper()
	m.onLAN()
	m.rig.Shell("ip link set " + m.host + " down")
}

// Plug puts the machine's cable back.
func (m *Machine) Plug() {
	m.t.Helper()
	m.onLAN()
	m.rig.Shell("ip link set " + m.host + " up")
}

// Drop makes the machine drop, in silence, incoming packets that match an nftables expression.
func (m *Machine) Drop(match string) {
	m.t.Helper()
	m.onLAN()
	m.Shell(`nft 'add table inet rig; add chain inet rig in { type filter hook input priority 0; }; add rule inet rig in ` + match + ` drop'`)
}

// DropNothing undoes every Drop.
func (m *Machine) DropNothing() {
	m.t.Helper()
	m.onLAN()
	m.Shell("nft flush ruleset")
}

// Separate keeps two machines from hearing each other, over IPv4 or IPv6.
func Separate(a, b *Machine) {
	a.t.Helper()
	const address = "cat /sys/class/net/eth0/address"
	a.Drop("ether saddr " + b.Shell(address))
	b.Drop("ether saddr " + a.Shell(address))
}

// Readdress gives the machine another address, in place of any that it has. An empty one leaves it with none.
func (m *Machine) Readdress(ip string) {
	m.t.Helper()
	m.onLAN()
	m.Shell("ip address flush dev eth0")
	m.IP = ip
	if ip != "" {
		m.Shell("ip address add " + ip + "/24 dev eth0; ip route replace 224.0.0.0/4 dev eth0")
	}
}

// Split moves machines to a second LAN. gateway is on both under its one address, and forwards nothing.
func (r *Rig) Split(gateway *Machine, machines ...*Machine) {
	r.t.Helper()
	gateway.onLAN()
	r.Shell(`ip link add br1 up type bridge mcast_snooping 0
		ip link add gateway master br1 up type veth peer name eth1 netns ` + gateway.host)
	gateway.Shell("ip link set eth1 up; ip address add " + gateway.IP + "/32 dev eth1")
	for _, m := range machines {
		r.Shell("ip link set " + m.host + " master br1")
		gateway.Shell("ip route add " + m.IP + " dev eth1")
	}
}

// Received returns how many bytes have come down the machine's cable.
func (m *Machine) Received() int {
	m.t.Helper()
	m.onLAN()
	var links []struct {
		Stats64 struct{ Rx struct{ Bytes int } }
	}
	Must(m.t, json.Unmarshal([]byte(m.Shell("ip -json -stats link show eth0")), &links))
	return links[0].Stats64.Rx.Bytes
}
