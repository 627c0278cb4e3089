package mesh

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/link"
	"github.com/luat-go/luat-go/internal/net/relay"
)

const (
	dialTimeout     = 3 * time.Second
	nameDialTimeout = 8 * time.Second // a name must be resolved first
	nextAddressWait = 200 * time.Millisecond
)

var (
	errNoAddress = errors.New("it has no address that this machine can dial")
	errNoAnswer  = errors.New("no answer")
)

// transport opens connections, directly or through the relay. It never changes, and needs no lock.
type transport struct {
	network  Network
	clock    clock.Clock
	endpoint *link.Endpoint
	relay    *relay.Relay // Config.Relay, or else the first among the hints, or nil
}

func newTransport(c Config, self *identity) *transport {
	t := &transport{network: c.Network, clock: c.Clock, endpoint: link.NewEndpoint(link.Config{
		Membership: c.Membership, Key: c.Key, Client: c.Client, Boot: self.boot, Revoked: c.Revoked, Clock: c.Clock,
	})}
	for _, url := range slices.Concat([]string{c.Relay}, c.Hints) {
		t.relay, _ = relay.New(relay.Config{URL: url, Fleet: c.Membership.Fleet.ID(), ID: self.id, Listen: !c.Client, Logger: c.Logger})
		if t.relay != nil { // the other hints are plain addresses
			break
		}
	}
	return t
}

func isRelayed(addr string) bool { return strings.HasPrefix(addr, relay.AddrPrefix) }

func (t *transport) dial(ctx context.Context, addr string) (net.Conn, error) {
	timeout, dial := dialTimeout, t.network.Dial
	if isRelayed(addr) && t.relay != nil {
		dial = t.relay.Dial
	} else if _, err := netip.ParseAddrPort(addr); err != nil && t.network == (tcp{}) {
		timeout = nameDialTimeout
	}
	ctx, cancel := clock.WithTimeout(ctx, t.clock, timeout)
	defer cancel()
	conn, err := dial(ctx, addr)
	if err != nil && ctx.Err() != nil {
		return nil, errNoAnswer
	}
	return conn, bare(err)
}

// dialAny returns the first connection to one of a node's addresses. Each gets a short head start on the next.
func (t *transport) dialAny(ctx context.Context, addrs []string) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conns, errs := make([]net.Conn, len(addrs)), make([]error, len(addrs))
	var dials sync.WaitGroup
	for i, addr := range addrs {
		dials.Go(func() {
			if i == 0 || clock.Sleep(ctx, t.clock, time.Duration(i)*nextAddressWait) == nil {
				conns[i], errs[i] = t.dial(ctx, addr)
			}
			if conns[i] != nil {
				cancel()
			}
		})
	}
	dials.Wait()
	conns = slices.DeleteFunc(conns, func(conn net.Conn) bool { return conn == nil })
	if len(conns) == 0 {
		return nil, cmp.Or(append(errs, errNoAddress)...)
	}
	for _, spare := range conns[1:] {
		spare.Close()
	}
	return conns[0], nil
}
