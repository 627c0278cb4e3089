// Package resolve finds and dials hosts by name. Unlike Go's own resolver, it knows names that end in .local.
package resolve

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/discovery"
	"github.com/luat-go/luat-go/internal/clock"
	"golang.org/x/sync/singleflight"
)

const (
	// systemHeadStart lets the hosts file and a name server answer first. A LAN without Internet often names a dead server.
	systemHeadStart = 500 * time.Millisecond
	mdnsTimeout     = 3 * time.Second
	// cacheTime is far below the usual TTL of 2 minutes, since nothing listens for a change of address between questions.
	cacheTime = 10 * time.Second
)

var machine = resolver{system: net.DefaultResolver.LookupHost, mdns: discovery.LookupHost}

// Host returns the IP addresses of a host, as net.LookupHost does.
func Host(ctx context.Context, host string) ([]string, error) { return machine.host(ctx, host) }

func isLocal(host string) bool {
	return strings.HasSuffix(strings.ToLower(strings.TrimSuffix(host, ".")), ".local")
}

type resolver struct {
	system func(ctx context.Context, host string) ([]string, error)
	mdns   func(ctx context.Context, host string) ([]netip.Addr, error)

	asking singleflight.Group
	mu     sync.Mutex
	cache  map[string]answer // of mDNS alone
}

type answer struct {
	ips []string
	err error
	at  time.Time
}

func (r *resolver) host(ctx context.Context, host string) ([]string, error) {
	if !isLocal(host) {
		return r.system(ctx, host)
	}
	if ips := r.cached(host); ips != nil {
		return ips, nil
	}
	// The lookup is shared, so it outlasts a caller that gives up.
	shared := r.asking.DoChan(host, func() (any, error) { return r.askBoth(host) })
	select {
	case result := <-shared:
		return slices.Clone(result.Val.([]string)), result.Err
	case <-ctx.Done():
		return nil, &net.DNSError{Name: host, Err: "no host has answered to that name yet", UnwrapErr: ctx.Err(), IsTimeout: true}
	}
}

// askBoth returns the first addresses that either the system or mDNS gives.
func (r *resolver) askBoth(host string) ([]string, error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	headStart, endHeadStart := clock.WithTimeout(ctx, clock.System{}, systemHeadStart)
	answers := make(chan answer, 2)
	go func() {
		ips, err := r.system(ctx, host)
		answers <- answer{ips: ips, err: err}
		if err != nil {
			endHeadStart()
		}
	}()
	go func() {
		defer endHeadStart()
		<-headStart.Done()
		if ctx.Err() == nil {
			answers <- r.askMDNS(ctx, host)
		}
	}()
	for range cap(answers) {
		if a := <-answers; a.err == nil {
			return a.ips, nil
		}
	}
	return nil, &net.DNSError{Name: host, Err: "no host answers to that name, by mDNS or DNS", IsNotFound: true}
}

func (r *resolver) askMDNS(ctx context.Context, host string) answer {
	ctx, cancel := clock.WithTimeout(ctx, clock.System{}, mdnsTimeout)
	defer cancel()
	addrs, err := r.mdns(ctx, host)
	if err != nil {
		return answer{err: err}
	}
	a := answer{at: clock.System{}.Now()}
	for _, addr := range addrs {
		a.ips = append(a.ips, addr.String())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cache == nil {
		r.cache = map[string]answer{}
	}
	r.cache[host] = a
	return a
}

func (r *resolver) cached(host string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := clock.System{}.Now()
	maps.DeleteFunc(r.cache, func(_ string, a answer) bool { return now.Sub(a.at) >= cacheTime })
	return slices.Clone(r.cache[host].ips)
}
