package simnet

import (
	"math/rand/v2"
	"sync"
	"time"
)

const (
	packetSize   = 1448
	packetHeader = 66
)

// ThinLink is a slow connection between some hosts and all others. Its queue has no bound, as with the worst of modems.
type ThinLink struct {
	// Rate is in bits a second, each way.
	Rate int
	// Delay is added each way.
	Delay time.Duration
	// Loss is the share of packets that TCP must send again. Each holds up its connection for a further round trip.
	Loss float64
}

// site is the hosts behind one ThinLink.
type site struct{ up, down bottleneck }

// Throttle puts hosts together behind a link, for their later connections.
func (n *Net) Throttle(link ThinLink, hosts ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := &site{up: bottleneck{link: link}, down: bottleneck{link: link}}
	for _, host := range hosts {
		n.sites[host] = s
	}
}

// path needs n.mu.
func (n *Net) path(from, to string) (path [2]*bottleneck) {
	near, far := n.sites[from], n.sites[to]
	if near != nil && near != far {
		path[0] = &near.up
	}
	if far != nil && near != far {
		path[1] = &far.down
	}
	return path
}

// bottleneck is one direction of a ThinLink. All connections share its one queue.
type bottleneck struct {
	link ThinLink

	mu      sync.Mutex
	free    time.Time // when the queue will be empty
	carried int
}

// pass returns when a packet that comes at that time is at the far end.
func (b *bottleneck) pass(size int, at time.Time, random *rand.PCG) time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.free.Before(at) {
		b.free = at
	}
	b.free = b.free.Add(time.Duration(size+packetHeader) * 8 * time.Second / time.Duration(b.link.Rate))
	b.carried += size + packetHeader
	due := b.free.Add(b.link.Delay)
	if rand.New(random).Float64() < b.link.Loss {
		due = due.Add(due.Sub(at) + b.link.Delay)
	}
	return due
}

// Carried returns the bytes that have crossed a host's ThinLink in its busier direction, with their packets' headers.
func (n *Net) Carried(host string) (most int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, b := range []*bottleneck{&n.sites[host].up, &n.sites[host].down} {
		b.mu.Lock()
		most = max(most, b.carried)
		b.mu.Unlock()
	}
	return most
}
