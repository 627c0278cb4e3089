package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/link"
	"github.com/luat-go/luat-go/internal/net/relay"
)

const (
	diagnosisTime = 1500 * time.Millisecond // for mDNS and a relay to find nodes
	maxProbes     = 32
)

// Finding is one thing that Diagnose saw.
type Finding struct {
	Problem bool
	What    string
	Advice  string // empty if there is nothing to do
}

// suspect is an address that Diagnose tries.
type suspect struct {
	addr   string
	origin origin
	peer   link.Peer
	err    error
}

// Diagnose tries, as a client, every way in which config could reach a node, and
// says what it found. It takes a few seconds.
func Diagnose(ctx context.Context, config Config) []Finding {
	config.Client, config.Logger = true, nil
	m, err := New(config)
	if err != nil {
		return []Finding{{Problem: true, What: err.Error()}}
	}
	defer m.Close()
	defer context.AfterFunc(ctx, m.cancel)()
	d := diagnosis{Mesh: m, strangers: map[string]bool{}}
	if m.config.Network == (tcp{}) {
		d.checkInterfaces()
	}
	d.search()
	suspects := d.probeAll()
	reached := slices.ContainsFunc(suspects, func(s suspect) bool { return s.err == nil })
	d.checkMulticast(suspects, reached)
	d.checkRelay(reached)
	for _, s := range suspects {
		d.judge(s, reached)
	}
	if !reached {
		d.add(true, "start one with `luat-go run`, or name a running one with --peer HOST:PORT",
			"no node of fleet %q is in reach", config.Membership.Fleet.Name)
	}
	return d.findings
}

type diagnosis struct {
	*Mesh
	findings  []Finding
	heard     map[string]bool // ids of this fleet that answered by mDNS
	strangers map[string]bool // addresses of other fleets that did
}

func (d *diagnosis) add(problem bool, advice, format string, arguments ...any) {
	d.findings = append(d.findings, Finding{problem, fmt.Sprintf(format, arguments...), advice})
}

func (d *diagnosis) checkInterfaces() {
	interfaces, _ := net.Interfaces() // an error reads as none
	plugged := slices.ContainsFunc(interfaces, func(each net.Interface) bool {
		return each.Flags&(net.FlagLoopback|net.FlagRunning) == net.FlagRunning
	})
	if ips := localIPs(); len(ips) > 0 && plugged {
		d.add(false, "", "this machine's addresses: %s", strings.Trim(fmt.Sprint(ips), "[]"))
		return
	}
	d.add(true, "connect a cable or Wi-Fi; until then only nodes on this machine can be reached",
		"no network interface but loopback is up with an address")
}

// search listens to mDNS and the relay for a while.
func (d *diagnosis) search() {
	d.heard = map[string]bool{}
	d.mu.Lock()
	if d.relayURL != "" {
		d.relay = d.newRelay(false)
		d.follow(d.relay, sourceRelay)
	}
	d.mu.Unlock()
	if !d.config.MDNS && d.relayURL == "" {
		return
	}
	ctx, cancel := clock.WithTimeout(d.ctx, d.clock, diagnosisTime)
	defer cancel()
	if d.config.MDNS {
		_ = discovery.MDNS{Clock: d.clock}.Run(ctx, func(peer discovery.Peer) { // ends only with ctx
			d.mu.Lock()
			defer d.mu.Unlock()
			if peer.Group == d.config.Membership.Fleet.ID() {
				d.heard[peer.ID] = true
				d.consider(peer, sourceMDNS)
			} else if len(d.strangers) < maxTargets {
				d.strangers[peer.Addr] = true
			}
		})
	}
	<-ctx.Done()
	for d.relay != nil && errors.Is(d.relay.Err(), relay.ErrConnecting) && clock.Sleep(d.ctx, d.clock, diagnosisTime/10) == nil {
		continue
	}
}

func (d *diagnosis) probeAll() []suspect {
	d.mu.Lock()
	for _, e := range d.members.All() {
		if e.record != nil && len(e.record.Addrs) > 0 {
			d.consider(discovery.Peer{Addr: e.record.Addrs[0]}, sourceOffline)
		}
	}
	var suspects []suspect
	for _, t := range d.targets {
		suspects = append(suspects, suspect{addr: t.addr, origin: t.origin})
	}
	d.mu.Unlock()
	slices.SortFunc(suspects, func(a, b suspect) int { return cmp.Or(cmp.Compare(a.origin, b.origin), cmp.Compare(a.addr, b.addr)) })
	suspects = suspects[:min(len(suspects), maxProbes)]
	var probes sync.WaitGroup
	for i := range suspects {
		probes.Go(func() { suspects[i].peer, suspects[i].err = d.probe(suspects[i].addr) })
	}
	probes.Wait()
	return suspects
}

func (d *diagnosis) probe(addr string) (link.Peer, error) {
	conn, err := d.dialOne(d.ctx, addr)
	if err != nil {
		return link.Peer{}, err
	}
	defer d.closeWithMesh(conn)()
	l, err := d.endpoint.Dial(conn)
	if err != nil {
		return link.Peer{}, err
	}
	l.Close()
	return l.Peer, nil
}

func (d *diagnosis) checkMulticast(suspects []suspect, reachedAtAll bool) {
	const advice = "let UDP port 5353 through on both machines and on the switch or access point, or use --peer HOST:PORT"
	reached := slices.IndexFunc(suspects, func(s suspect) bool { return s.err == nil && !isRelayed(s.addr) })
	unheard := slices.IndexFunc(suspects, func(s suspect) bool {
		return s.err == nil && !isRelayed(s.addr) && !isLoopback(s.addr) && !d.heard[s.peer.ID]
	})
	switch {
	case !d.config.MDNS:
		d.add(false, "", "mDNS is off")
	case unheard >= 0:
		d.add(true, advice, "the node at %s answers directly but not by mDNS: multicast is filtered, "+
			"or it is on another network or runs with --no-mdns", suspects[unheard].addr)
	case len(d.heard) > 0:
		d.add(false, "", "mDNS works: %d of this fleet's nodes answered", len(d.heard))
	case len(d.strangers) == 0 && reached < 0:
		// A machine that reaches the fleet by a relay may well be alone on its network.
		d.add(!reachedAtAll, "if a node runs on this network, multicast is filtered: "+advice, "no node answered by mDNS")
	}
	if addrs := slices.Sorted(maps.Keys(d.strangers)); len(addrs) > 0 {
		d.add(len(d.heard) == 0 && reached < 0, (&link.Refusal{Reason: link.OtherFleet}).Advice(),
			"nodes of another fleet are on this network: %s", strings.Join(addrs[:min(len(addrs), maxListed)], ", "))
	}
}

func (d *diagnosis) checkRelay(reached bool) {
	if d.relay == nil {
		return
	}
	switch err := d.relay.Err(); {
	case err == nil:
		d.add(false, "", "relay %s answers", d.relayName)
	case reached && d.config.Relay == "" && relay.WantsCredential(err):
		// The fleet passes on a relay's address without it, and one node of a LAN that has it is enough.
		d.add(false, "", "relay %s answers, and wants a credential; give it with --relay to test it", d.relayName)
	default:
		d.add(true, relay.Advice(err), "relay %s: %v", d.relayName, err)
	}
}

// judge counts a stale address as a problem only if no other led anywhere.
func (d *diagnosis) judge(s suspect, reached bool) {
	problem := !reached || s.origin == sourceFixed || s.origin == sourceMDNS
	refusal, refused := errors.AsType[*link.Refusal](s.err)
	_, unresolved := errors.AsType[*net.DNSError](s.err)
	switch {
	case s.err == nil:
		d.add(false, "", "%s: node %s of this fleet answers", s.addr, s.peer.ID)
	case refused:
		d.add(problem || refusal.Reason != link.OtherFleet, refusal.Advice(), "%s: %v", s.addr, refusal)
	case errors.Is(s.err, link.ErrNotALink):
		d.add(problem, "check the port: another program listens there", "%s: %v", s.addr, link.ErrNotALink)
	case unresolved:
		d.add(problem, "check the name, or use the machine's IP address", "%s: %v", s.addr, s.err)
	case isRefused(s.err):
		d.add(problem, "start the node there, or check its --listen and the firewall", "%s: the port is closed", s.addr)
	case errors.Is(s.err, errNoAnswer):
		d.add(problem, "check that the machine is on, and let that TCP port through its firewall",
			"%s: no answer; the port is blocked or the machine is off", s.addr)
	default:
		d.add(problem, "check that the machine is on and that a route leads to it", "%s: %v", s.addr, s.err)
	}
}
