package mqtt

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/fifo"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
)

const (
	// maxSaving bounds the messages whose handlers have run, and which wait for the disk.
	maxSaving   = 256
	saveRetry   = time.Second
	reportPause = time.Minute
)

// incoming is a message from the broker.
type incoming struct {
	Message
	route
	receipt *receipt // nil for QoS 0
}

// saving is a message of QoS 1 whose handlers have run.
type saving struct {
	*incoming
	by     *hostlib.Binding
	result <-chan error // of the output gate
}

// inbox gives messages to the app's handlers, one at a time and in order.
type inbox struct {
	*hostlib.Config
	log           *slog.Logger
	subscriptions *subscriptions
	receipts      receipts
	changed, room signal
	closed        chan struct{}
	// finished closes after closed, when all that was handled has been acknowledged.
	finished chan struct{}

	mu       sync.Mutex
	queue    fifo.Queue[*incoming]
	size     int
	dropped  int
	reported time.Time
}

func newInbox(config *hostlib.Config, log *slog.Logger, toSend signal) *inbox {
	in := &inbox{Config: config, log: log, changed: newSignal(), room: newSignal(), closed: make(chan struct{}), finished: make(chan struct{})}
	in.subscriptions = &subscriptions{clock: config.Clock, known: map[string]bool{}, changed: func() { in.changed.raise(); toSend.raise() }}
	return in
}

func (in *inbox) close() {
	close(in.closed)
	in.subscriptions.close()
}

// receive queues a message. It must rarely wait, since the broker's answers to pings and to publishes come behind it.
// So a full queue drops QoS 0. For QoS 1, which a broker sends only a few ahead, there is as much room again.
func (in *inbox) receive(ctx context.Context, message Message, d delivery) {
	if len(message.Payload) > maxPayload {
		in.log.Warn(fmt.Sprintf("dropped an MQTT message that is past the limit of %d MiB", maxPayload>>20), "topic", message.Topic)
		d.acknowledge()
		return
	}
	m := &incoming{Message: message, route: in.subscriptions.route(message)}
	if m.QoS == 0 && in.queued() >= maxQueued {
		in.drop()
		return
	}
	for in.queued() >= 2*maxQueued {
		if !hostlib.Await(ctx, in.room) {
			return
		}
	}
	if m.QoS > 0 {
		if m.receipt = in.receipts.open(message, d); m.receipt == nil {
			return
		}
	}
	in.push(m)
}

func (in *inbox) drop() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.dropped++
	if now := in.Clock.Now(); now.Sub(in.reported) >= reportPause {
		in.reported = now
		in.log.Warn("dropping MQTT messages of QoS 0, which come faster than the app handles them", "total", in.dropped)
	}
}

func (in *inbox) queued() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.size
}

func (in *inbox) push(m *incoming) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.queue.Push(m)
	in.size += m.cost()
	in.changed.raise()
}

func (in *inbox) pop() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.size -= in.queue.Pop().cost()
	in.room.raise()
}

// first returns the oldest message, and who takes it. holder is nil if there is none, or it must wait.
func (in *inbox) first() (m *incoming, holder *hostlib.Binding, takers []subscription) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.queue.Len() == 0 || isClosed(in.closed) {
		return nil, nil, nil
	}
	m = in.queue.At(0)
	holder, takers = in.subscriptions.takers(m, in.size >= maxQueued)
	return m, holder, takers
}

// run delivers until the inbox is closed. Handlers go on while earlier changes are being saved, so that many share one sync.
func (in *inbox) run(ctx context.Context) {
	unsaved := make(chan saving, maxSaving)
	go func() {
		defer close(in.finished)
		for s := range unsaved {
			in.acknowledge(ctx, s)
		}
	}()
	for !isClosed(in.closed) && ctx.Err() == nil {
		switch m, holder, _ := in.first(); {
		case holder == nil:
			hostlib.Await(ctx, in.changed)
		case m.receipt == nil:
			in.deliver(ctx, m, holder)
		default:
			in.deliverSaved(ctx, m, unsaved)
		}
	}
	close(unsaved)
	<-in.finished
}

// deliver handles a message whose changes nobody waits for. It returns early if the version ends, which may drop the turn.
func (in *inbox) deliver(ctx context.Context, m *incoming, holder *hostlib.Binding) {
	done := make(chan struct{})
	holder.Post(func() {
		defer close(done)
		in.handle(m)
	})
	for !holder.Version.Ended() {
		select {
		case <-in.changed:
		case <-done:
			return
		case <-ctx.Done():
			return
		}
	}
}

// deliverSaved handles a message behind the output gate, and returns when its turn has ended.
func (in *inbox) deliverSaved(ctx context.Context, m *incoming, unsaved chan<- saving) {
	handled, result := make(chan *hostlib.Binding, 2), make(chan error, 1)
	go func() {
		result <- in.Do(ctx, func() { handled <- in.handle(m) })
		handled <- nil
	}()
	if by := <-handled; by != nil {
		unsaved <- saving{m, by, result}
	} else if errors.Is(<-result, actor.ErrEnded) {
		_ = clock.Sleep(ctx, in.Clock, firstPause) // the node may be stopping, and then Do fails at once
	}
}

// handle runs in a turn, and returns the version that has dealt with m, if one has.
// A message of QoS 1 whose handler a swap cuts short stays for the next version.
func (in *inbox) handle(m *incoming) *hostlib.Binding {
	first, holder, takers := in.first()
	if first != m || holder == nil {
		return nil
	}
	if m.receipt == nil {
		in.pop()
	}
	for _, s := range takers {
		if isClosed(s.ended) {
			continue
		}
		if _, err := holder.Call("mqtt "+s.filter, s.handler, lua.LString(m.Payload), lua.LString(m.Topic)); errors.Is(err, actor.ErrEnded) || holder.Version.Ended() {
			return nil
		}
	}
	if m.receipt != nil {
		in.pop()
	}
	return holder
}

// acknowledge waits until a message's changes are on disk, however long that is full.
func (in *inbox) acknowledge(ctx context.Context, s saving) {
	for err := <-s.result; err != nil; {
		if s.by.Version.Ended() { // and its changes may have ended with it
			in.push(s.incoming)
			return
		}
		if err = s.by.Save(ctx); err != nil && clock.Sleep(ctx, in.Clock, saveRetry) != nil {
			return
		}
	}
	in.receipts.close(s.receipt)
}
