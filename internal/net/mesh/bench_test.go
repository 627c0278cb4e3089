package mesh

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

type frameFunc struct {
	noHandler
	frame func(from string, payload []byte)
}

func (h frameFunc) Frame(from string, _ byte, payload []byte) { h.frame(from, payload) }

func onFrame(frame func(string, []byte)) option {
	return func(c *Config) { c.Handler = frameFunc{frame: frame} }
}

// tcpPair links two nodes over TLS on loopback.
func tcpPair(b *testing.B, first, second option) (*node, *node) {
	f := newFleet(b, nil)
	x := f.start("x", first)
	y := f.start("y", second, peers(x.Addrs()...))
	f.converge(patience, x, y)
	b.ReportAllocs()
	return x, y
}

func BenchmarkRoundTrip(b *testing.B) {
	var echoing atomic.Pointer[node]
	back := make(chan struct{}, 1)
	x, y := tcpPair(b, onFrame(func(string, []byte) { back <- struct{}{} }),
		onFrame(func(from string, payload []byte) { echoing.Load().Send(from, FirstKind, Urgent, payload) }))
	echoing.Store(y)
	for payload := make([]byte, 64); b.Loop(); <-back {
		x.Send(y.ID(), FirstKind, Urgent, payload)
	}
}

func benchmarkOneWay(b *testing.B, priority Priority, size, ahead int) {
	var arrived atomic.Int64
	credit := make(chan struct{}, 2)
	x, y := tcpPair(b, onFrame(nil), onFrame(func(string, []byte) {
		if arrived.Add(1)%int64(ahead) == 0 {
			credit <- struct{}{}
		}
	}))
	b.SetBytes(int64(size))
	payload, sent := make([]byte, size), 0
	for b.Loop() {
		if !x.Send(y.ID(), FirstKind, priority, payload) {
			b.Fatal("not sent")
		}
		if sent++; sent%ahead == 0 && sent > ahead {
			<-credit
		}
	}
	for arrived.Load() < int64(sent) {
		runtime.Gosched()
	}
}

func BenchmarkOneWay(b *testing.B) { benchmarkOneWay(b, Urgent, 64, 1000) }
func BenchmarkBulk(b *testing.B)   { benchmarkOneWay(b, Bulk, 256<<10, 8) }

func BenchmarkRequest(b *testing.B) {
	x, y := tcpPair(b, onFrame(nil), onFrame(nil))
	for b.Loop() {
		(&fleet{t: b}).echo(x, y)
	}
}

// BenchmarkAskFiftyNodes is a whole command: connect, read the directory, ask everyone, leave.
func BenchmarkAskFiftyNodes(b *testing.B) {
	f := newFleet(b, nil)
	nodes := []*node{f.start("first")}
	for range 49 {
		nodes = append(nodes, f.start("next", hints(nodes[0].Addrs()...)))
	}
	f.converge(patience, nodes...)
	time.Sleep(10 * time.Second) // until the first node has shed its links
	for b.Loop() {
		command := f.settled(f.start("cmd", client, hints(nodes[0].Addrs()...)))
		var asking sync.WaitGroup
		for _, member := range command.Members() {
			asking.Go(func() {
				if _, err := command.Request(b.Context(), member.ID, "echo", nil); err != nil {
					b.Error(err)
				}
			})
		}
		asking.Wait()
		command.Close()
	}
}
