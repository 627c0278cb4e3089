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
	d := &diagnosis{
		config: config, transport: newTransport(config, self), targets: config.targets(),
		heard: map[string]bool{}, strangers: map[string]bool{},
	}
	ctx, cancel := context.WithCancel(ctx)
	defer d.workers.Wait()
	defer cancel()
	if config.Network == (tcp{}) {
		d.checkInterfaces()
	}
	d.search(ctx)
	probes := d.probeAll(ctx)
	reached := slices.ContainsFunc(probes, func(p *target) bool { return p.err == nil })
	d.checkMulticast(probes, reached)
	d.checkRelay(reached)
	for _, p := range probes {
		d.checkProbe(p, reached)
	}
	if !reached {
		d.add(true, "start one with `luat-go run`, or name a running one with --peer HOST:PORT",
			"no node of fleet %q is in reach", config.Membership.Fleet.Name)
	}
	return d.findings
}

type diagnosis struct {
	config    Config
	transport *transport
	workers   sync.WaitGroup
	findings  []Finding

	mu        sync.Mutex // guards the maps while mDNS and the relay run
	targets   map[string]*target
	heard     map[string]bool // ids of this fleet that answered by mDNS
	strangers map[string]bool // addresses of other fleets that did
}

func (d *diagnosis) add(problem bool, advice, format string, arguments ...any) {
	d.findings = append(d.findings, Finding{problem, fmt.Sprintf(format, arguments...), advice})
}

func (d *diagnosis) checkInterfaces() {
	if ips, plugged := localIPs(); len(ips) > 0 && plugged {
		d.add(false, "", "this machine's addresses: %s", strings.Trim(fmt.Sprint(ips), "[]"))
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
	switch {
	case len(d.targets)+len(d.heard)+len(d.strangers) >= maxTargets:
	case found.Group != d.config.Membership.Fleet.ID():
		d.strangers[found.Addr] = true
	default:
		d.targets[found.Addr] = cmp.Or(d.targets[found.Addr], &target{addr: found.Addr, source: from})
		if from == sourceMDNS {
			d.heard[found.ID] = true
		}
	}
}

// probeAll returns the targets that it tried, each with who answered or why nobody did.
func (d *diagnosis) probeAll(ctx context.Context) []*target {
	d.mu.Lock()
	probes := slices.SortedFunc(maps.Values(d.targets), func(a, b *target) int {
		return cmp.Or(cmp.Compare(a.source, b.source), cmp.Compare(a.addr, b.addr))
	})
	d.mu.Unlock()
	probes = probes[:min(len(probes), maxProbes)]
	var running sync.WaitGroup
	for _, p := range probes {
		running.Go(func() { p.id, p.err = d.identify(ctx, p.addr) })
	}
	running.Wait()
	return probes
}

// identify shakes hands with whoever is at addr, hangs up, and returns its id.
func (d *diagnosis) identify(ctx context.Context, addr string) (string, error) {
	conn, err := d.transport.dial(ctx, addr)
	if err != nil {
		return "", err
	}
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	l, err := d.transport.endpoint.Open(conn, true)
	if err != nil {
		return "", err
	}
	l.Close()
	return l.Peer.ID, nil
}

func (d *diagnosis) checkMulticast(probes []*target, reachedAtAll bool) {
	const advice = "let UDP port 5353 through on both machines and on the switch or access point, or use --peer HOST:PORT"
	reached := slices.IndexFunc(probes, func(p *target) bool { return p.err == nil && !isRelayed(p.addr) })
	unheard := slices.IndexFunc(probes, func(p *target) bool {
		return p.err == nil && !isRelayed(p.addr) && !isLoopback(p.addr) && !d.heard[p.id]
	})
	switch {
	case !d.config.MDNS:
		d.add(false, "", "mDNS is off")
	case unheard >= 0:
		d.add(true, advice, "the node at %s answers directly but not by mDNS: multicast is filtered, "+
			"or it is on another network or runs with --no-mdns", probes[unheard].addr)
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
	through := d.transport.relay
	if through == nil {
		return
	}
	switch err := through.Err(); {
	case err == nil:
		d.add(false, "", "relay %s answers", through.Name())
	case reached && d.config.Relay == "" && relay.WantsCredential(err):
		// A token names the relay without its credential, which only one node of a LAN needs.
		d.add(false, "", "relay %s answers, and wants a credential; give it with --relay to test it", through.Name())
	default:
		d.add(true, relay.Advice(err), "relay %s: %v", through.Name(), err)
	}
}

// checkProbe counts a stale address as a problem only if no other led anywhere.
func (d *diagnosis) checkProbe(p *target, reached bool) {
	problem := !reached || p.source == sourceFixed || p.source == sourceMDNS
	refusal, refused := errors.AsType[*link.Refusal](p.err)
	_, unresolved := errors.AsType[*net.DNSError](p.err)
	switch {
	case p.err == nil:
		d.add(false, "", "%s: node %s of this fleet answers", p.addr, p.id)
	case refused:
		d.add(problem || refusal.Reason != link.OtherFleet, refusal.Advice(), "%s: %v", p.addr, refusal)
	case errors.Is(p.err, link.ErrNotALink):
		d.add(problem, "check the port: another program listens there", "%s: %v", p.addr, link.ErrNotALink)
	case unresolved:
		d.add(problem, "check the name, or use the machine's IP address", "%s: %v", p.addr, p.err)
	case isRefused(p.err):
		d.add(problem, "start the node there, or check its --listen and the firewall", "%s: the port is closed", p.addr)
	case errors.Is(p.err, errNoAnswer):
		d.add(problem, "check that the machine is on, and let that TCP port through its firewall",
			"%s: no answer; the port is blocked or the machine is off", p.addr)
	default:
		d.add(problem, "check that the machine is on and that a route leads to it", "%s: %v", p.addr, p.err)
	}
}
