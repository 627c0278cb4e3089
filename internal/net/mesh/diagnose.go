package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/link"
	"github.com/luat-go/luat-go/internal/net/relay"
	"github.com/luat-go/luat-go/internal/trust"
)

const (
	diagnosisTime = 1500 * time.Millisecond // for mDNS and a relay to find nodes
	maxProbes     = 32
)

// Finding is one thing that Diagnose saw.
type Finding struct {
	Problem bool   `json:"problem"`
	What    string `json:"what"`
	Advice  string `json:"advice"` // empty if there is nothing to do
}

// Diagnose tries, as a client, every way in which config could reach a node, and
// says what it found. It takes a few seconds.
func Diagnose(ctx context.Context, config Config) []Finding {
	config.Client, config.Logger = true, nil
	self, err := config.prepare()
	if err != nil {
		return []Finding{{Problem: true, What: err.Error()}}
	}
	d := &diagnosis{config: config, transport: newTransport(config, self), targets: config.targets(), heard: map[string]discovery.Peer{}}
	d.machine = d.transport.machineIPs()
	ctx, cancel := context.WithCancel(ctx)
	defer d.workers.Wait()
	defer cancel()
	d.search(ctx)
	d.probeAll(ctx)
	if config.Network == (tcp{}) {
		d.checkInterfaces()
	}
	d.checkMulticast()
	d.checkRelay()
	d.checkProbes()
	d.checkReach()
	return d.findings
}

type diagnosis struct {
	config    Config
	transport *transport
	machine   []netip.Addr
	workers   sync.WaitGroup
	findings  []Finding
	probes    []*probe

	mu      sync.Mutex // guards the maps while mDNS and the relay run
	targets map[string]*target
	heard   map[string]discovery.Peer // the nodes of any fleet that answered by mDNS, by id
}

// probe is one try of an address.
type probe struct {
	target
	local bool      // the address is on this machine
	peer  link.Peer // who answered
}

func (p *probe) answers() bool         { return p.err == nil }
func (p *probe) answersFromAfar() bool { return p.err == nil && !p.local }

func (d *diagnosis) anyProbe(test func(*probe) bool) bool { return slices.ContainsFunc(d.probes, test) }

// cutOff reports whether the fleet is out of reach. This machine's own node proves nothing if there should
// be others: an address elsewhere is known, or no node answers but those that joined by this machine's invite.
func (d *diagnosis) cutOff() bool {
	if d.anyProbe((*probe).answersFromAfar) {
		return false
	}
	grant := d.config.Membership.Grant
	return d.anyProbe(func(p *probe) bool { return !p.local }) ||
		!d.anyProbe(func(p *probe) bool {
			return p.answers() && (grant.Name == trust.OwnerName || p.peer.Grant.ID != grant.ID)
		})
}

func (d *diagnosis) add(problem bool, advice, format string, arguments ...any) {
	d.findings = append(d.findings, Finding{problem, fmt.Sprintf(format, arguments...), advice})
}

func (d *diagnosis) checkInterfaces() {
	if ips, plugged := localIPs(); len(ips) > 0 && plugged {
		d.add(false, "", "this machine's addresses: %s", strings.Trim(fmt.Sprint(ips), "[]"))
		return
	}
	if d.anyProbe((*probe).answersFromAfar) {
		d.add(false, "", "this machine has no address to put in a token; others find it by mDNS")
		return
	}
	d.add(true, "connect a cable or Wi-Fi; until then only nodes on this machine can be reached",
		"no network interface but loopback is up with an address")
}

// search listens to mDNS and the relay for a while. The relay stays connected until ctx ends.
func (d *diagnosis) search(ctx context.Context) {
	through := d.transport.relay
	if through != nil {
		d.workers.Go(func() { through.Run(ctx, func(found discovery.Peer) { d.note(found, sourceRelay) }) })
	} else if !d.config.MDNS {
		return
	}
	listening, cancel := clock.WithTimeout(ctx, d.config.Clock, diagnosisTime)
	defer cancel()
	if d.config.MDNS {
		discovery.MDNS{}.Run(listening, func(found discovery.Peer) { d.note(found, sourceMDNS) })
	}
	<-listening.Done()
	for through != nil && errors.Is(through.Err(), relay.ErrConnecting) && ctx.Err() == nil {
		_ = clock.Sleep(ctx, d.config.Clock, diagnosisTime/10)
	}
}

func (d *diagnosis) note(found discovery.Peer, from source) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.targets)+len(d.heard) >= maxTargets {
		return
	}
	if from == sourceMDNS {
		d.heard[found.ID] = cmp.Or(d.heard[found.ID], found)
	}
	if found.Group == d.config.Membership.Fleet.ID() {
		d.targets[found.Addr] = cmp.Or(d.targets[found.Addr], &target{addr: found.Addr, source: from, id: found.ID})
	}
}

// probeAll tries the targets, and notes for each who answered or why nobody did.
func (d *diagnosis) probeAll(ctx context.Context) {
	d.mu.Lock()
	targets := slices.SortedFunc(maps.Values(d.targets), func(a, b *target) int {
		return cmp.Or(cmp.Compare(a.source, b.source), cmp.Compare(a.addr, b.addr))
	})
	d.mu.Unlock()
	var running sync.WaitGroup
	for _, t := range targets[:min(len(targets), maxProbes)] {
		p := &probe{target: *t, local: isLocal(t.addr, d.machine)}
		d.probes = append(d.probes, p)
		running.Go(func() { p.err = d.identify(ctx, p) })
	}
	running.Wait()
}

// identify shakes hands with whoever is at the probe's address, and hangs up.
func (d *diagnosis) identify(ctx context.Context, p *probe) error {
	conn, err := d.transport.dial(ctx, p.addr)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	l, err := d.transport.endpoint.Open(conn, true)
	if err != nil {
		return err
	}
	l.Close()
	p.peer = l.Peer
	// A name, or the relay, may have led back to this machine.
	heard, ok := d.heard[l.Peer.ID]
	p.local = p.local || isLocal(conn.RemoteAddr().String(), d.machine) || ok && isLocal(heard.Addr, d.machine)
	return nil
}

// checkMulticast counts only answers from other machines: this one hears itself whatever the network does.
func (d *diagnosis) checkMulticast() {
	const advice = "let UDP port 5353 in on both machines (nftables: udp dport 5353 accept) " +
		"and through the switch or access point, or use --peer HOST:PORT"
	var ours, afar int
	var strangers []string
	for _, peer := range d.heard {
		local := isLocal(peer.Addr, d.machine)
		if !local {
			afar++
		}
		if peer.Group != d.config.Membership.Fleet.ID() {
			strangers = append(strangers, peer.Addr)
		} else if !local {
			ours++
		}
	}
	direct := func(p *probe) bool { return p.answersFromAfar() && !isRelayed(p.addr) }
	unheard := slices.IndexFunc(d.probes, func(p *probe) bool { return direct(p) && d.heard[p.peer.ID] == discovery.Peer{} })
	switch {
	case !d.config.MDNS:
		d.add(false, "", "mDNS is off")
	case unheard >= 0:
		d.add(true, advice, "the node at %s answers directly but not by mDNS: multicast is filtered, "+
			"or it is on another network or runs with --no-mdns", d.probes[unheard].addr)
	case ours > 0:
		d.add(false, "", "mDNS works: %d of this fleet's nodes answered from other machines", ours)
	case afar == 0:
		// A machine that reaches the fleet by a relay may well be alone on its network.
		d.add(d.cutOff(), "if a node runs on this network, multicast is filtered: "+advice, "no other machine answered by mDNS")
	}
	slices.Sort(strangers)
	if len(strangers) > 0 {
		d.add(ours == 0 && d.cutOff(), (&link.Refusal{Reason: link.OtherFleet}).Advice(),
			"nodes of another fleet are on this network: %s", strings.Join(strangers[:min(len(strangers), maxListed)], ", "))
	}
}

func (d *diagnosis) checkRelay() {
	through := d.transport.relay
	if through == nil {
		return
	}
	switch err := through.Err(); {
	case err == nil:
		d.add(false, "", "relay %s answers", through.Name())
	case d.anyProbe((*probe).answers) && d.config.Relay == "" && relay.WantsCredential(err):
		// A token names the relay without its credential, which only one node of a LAN needs.
		d.add(false, "", "relay %s answers, and wants a credential; give it with --relay to test it", through.Name())
	default:
		d.add(true, relay.Advice(err), "relay %s: %v", through.Name(), err)
	}
}

// checkProbes reports each address, but of those that mDNS found for a node only one that works, if any does.
func (d *diagnosis) checkProbes() {
	for _, p := range d.probes {
		first := slices.IndexFunc(d.probes, func(other *probe) bool { return other.answers() && other.peer.ID == p.id })
		if p.source != sourceMDNS || first < 0 || d.probes[first] == p {
			d.checkProbe(p)
		}
	}
}

// checkProbe counts a stale address as a problem only if no other led to the fleet.
func (d *diagnosis) checkProbe(p *probe) {
	problem := d.cutOff() || p.source == sourceFixed || p.source == sourceMDNS
	refusal, refused := errors.AsType[*link.Refusal](p.err)
	_, unresolved := errors.AsType[*net.DNSError](p.err)
	switch {
	case p.err == nil && p.local:
		d.add(false, "", "%s: node %s of this fleet answers, on this machine", p.addr, p.peer.ID)
	case p.err == nil:
		d.add(false, "", "%s: node %s of this fleet answers", p.addr, p.peer.ID)
	case refused:
		d.add(problem || refusal.Reason != link.OtherFleet, refusal.Advice(), "%s: %v", p.addr, refusal)
	case errors.Is(p.err, link.ErrNotALink):
		d.add(problem, "check the port: another program listens there", "%s: %v", p.addr, link.ErrNotALink)
	case unresolved:
		d.add(problem, "check the name, or use the machine's IP address", "%s: %v", p.addr, p.err)
	case isRefused(p.err):
		d.add(problem, "start the node there, or check its --listen and the firewall", "%s: the port is closed", p.addr)
	case errors.Is(p.err, errNoAnswer):
		advice := "check that the machine is on"
		if _, port, _ := net.SplitHostPort(p.addr); !isRelayed(p.addr) {
			advice += ", and let that TCP port through its firewall (nftables: tcp dport " + port + " accept)"
		}
		d.add(problem, advice, "%s: no answer; the port is blocked or the machine is off", p.addr)
	default:
		d.add(problem, "check that the machine is on and that a route leads to it", "%s: %v", p.addr, p.err)
	}
}

func (d *diagnosis) checkReach() {
	const advice = "start one with `luat-go run`, or name a running one with --peer HOST:PORT"
	switch name := d.config.Membership.Fleet.Name; {
	case !d.anyProbe((*probe).answers):
		d.add(true, advice, "no node of fleet %q is in reach", name)
	case d.cutOff():
		d.add(true, advice, "no node of fleet %q on another machine is in reach", name)
	}
}
