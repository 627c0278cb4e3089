package net

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/fifo"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

const (
	// maxWaiting bounds the datagrams that wait for a handler, each with datagramCost beside its bytes.
	maxWaiting   = 4 << 20
	datagramCost = 64
	// maxHandlers is how many handlers of one socket may wait at once.
	maxHandlers = 64
	// warnPeriod is the least time between two warnings of dropped datagrams.
	warnPeriod = time.Minute
)

type datagram struct{ data, from string }

func (d datagram) cost() int { return len(d.data) + datagramCost }

// inbox holds a socket's datagrams until a handler begins, in whichever version that is.
type inbox struct {
	config  *hostlib.Config
	port    int
	dropped atomic.Int64

	mu       sync.Mutex
	waiting  fifo.Queue[datagram]
	size     int
	receiver *receiver
	warned   time.Time
}

// receiver is one version's handler. The inbox's lock guards it.
type receiver struct {
	binding *hostlib.Binding
	handler *lua.LFunction
	posted  bool
	running int
}

// handTo sets the handler, or with nil has none begin any more.
func (in *inbox) handTo(b *hostlib.Binding, handler *lua.LFunction) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.receiver = nil
	if handler != nil {
		in.receiver = &receiver{binding: b, handler: handler}
	}
	in.post()
}

func (in *inbox) add(d datagram) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.size+d.cost() <= maxWaiting {
		in.waiting.Push(d)
		in.size += d.cost()
		in.post()
		return
	}
	dropped := in.dropped.Add(1)
	if now := in.config.Clock.Now(); dropped == 1 || now.Sub(in.warned) >= warnPeriod {
		in.warned = now
		in.config.Logger.Warn("datagrams come faster than the app handles them, and some are dropped", "port", in.port, "dropped", dropped)
	}
}

// post puts a handler in line, if there is work and room for one. It needs the lock.
func (in *inbox) post() {
	if r := in.receiver; r != nil && !r.posted && r.running < maxHandlers && in.waiting.Len() > 0 {
		r.posted = true
		r.binding.Post(func() { in.handle(r) })
	}
}

// handle takes its datagram only once it has begun, so that a swap which cancels it loses none.
func (in *inbox) handle(r *receiver) {
	in.mu.Lock()
	if in.receiver != r {
		in.mu.Unlock()
		return
	}
	d := in.waiting.Pop()
	in.size -= d.cost()
	r.posted, r.running = false, r.running+1
	in.post()
	in.mu.Unlock()

	_, _ = r.binding.Call("a UDP handler", r.handler, lua.LString(d.data), lua.LString(d.from)) // it logs a failure

	in.mu.Lock()
	defer in.mu.Unlock()
	r.running--
	in.post()
}
