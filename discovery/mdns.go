package discovery

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"
)

const interfacePoll = 2 * time.Second

// MDNS announces this peer on the local network and finds others there, by multicast DNS
// (RFC 6762 and 6763) over IPv4 and IPv6. All of its traffic leaves from UDP port 5353 and
// arrives there. It follows interfaces as they come, go and change address.
type MDNS struct {
	// Group names the peers to find and to be found by; other groups never
	// answer. With no Group it finds the peers of every group.
	Group string
	// ID and Port are what this peer announces. With no Port it only asks.
	ID   string
	Port int
	// IP is the one address to announce. Without it each network is told all of
	// this machine's addresses there. A loopback address is told to this machine alone.
	IP netip.Addr
	// BeforeAsking, if set, runs before the first question, while this peer already answers
	// and listens. Every peer answers a first question, so when many start together and
	// can meet by other means, they should wait here. It must return when ctx ends.
	BeforeAsking func(ctx context.Context)
	// Logger is told why multicast is not available. It may be nil.
	Logger *slog.Logger
}

// Run calls found for each address of each peer, perhaps many times; found must not block.
// Run retries after every failure. It returns only when ctx ends, and says goodbye first.
func (m MDNS) Run(ctx context.Context, found func(Peer)) {
	m.Logger = cmp.Or(m.Logger, slog.New(slog.DiscardHandler))
	// With 64 random bits the name is unique without probing (RFC 6762, 8.1).
	a := &agent{config: m, instance: fmt.Sprintf("luat-%016x", rand.Uint64()), found: found, packets: make(chan packet, 16)}
	a.followInterfaces(time.Now())
	defer a.close()

	mayAsk := make(chan struct{}, 1)
	var waiting sync.WaitGroup
	defer waiting.Wait()
	waiting.Go(func() {
		if m.BeforeAsking != nil {
			m.BeforeAsking(ctx)
		}
		mayAsk <- struct{}{}
	})
	poll := time.NewTicker(interfacePoll)
	defer poll.Stop()
	for ctx.Err() == nil {
		next := a.sendDue(time.Now())
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(next)):
		case <-mayAsk:
			a.asking = true
		case <-poll.C:
			a.followInterfaces(time.Now())
		case in := <-a.packets:
			a.receive(in, time.Now())
		}
	}
}
