package node

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/vitals"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	vitalsPeriod = 10 * time.Second
	vitalsFresh  = time.Second
	sensorLimit  = 100 * time.Millisecond
	historyStep  = time.Minute
	historySpan  = time.Hour
)

// monitor reads the machine's vitals on a goroutine of its own, since a sensor may hang, and keeps them in memory.
type monitor struct {
	*env
	wanted signal

	mu      sync.Mutex
	last    reading
	history []reading     // oldest first
	renewed chan struct{} // closed, and replaced, by each reading
}

type reading struct {
	at      time.Time
	machine vitals.Machine
}

func newMonitor(e *env) *monitor {
	m := &monitor{env: e, wanted: newSignal(), renewed: make(chan struct{})}
	if e.config.Vitals != nil {
		m.read()
	}
	return m
}

func (m *monitor) run() {
	for m.config.Vitals != nil {
		waitFor(m.ctx, m.clock, vitalsPeriod, m.wanted)
		if m.ctx.Err() != nil {
			return
		}
		m.read()
	}
}

func (m *monitor) read() {
	machine, now := m.config.Vitals(), m.clock.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.last = reading{now, machine}
	m.history = slices.DeleteFunc(m.history, func(r reading) bool { return now.Sub(r.at).Abs() > historySpan })
	if len(m.history) == 0 || now.Sub(m.history[len(m.history)-1].at) >= historyStep {
		m.history = append(m.history, m.last)
	}
	close(m.renewed)
	m.renewed = make(chan struct{})
}

// refresh waits a moment for a new reading, unless the last is fresh.
func (m *monitor) refresh(ctx context.Context) {
	m.mu.Lock()
	at, renewed := m.last.at, m.renewed
	m.mu.Unlock()
	if m.config.Vitals != nil && m.clock.Now().Sub(at) > vitalsFresh {
		m.wanted.raise()
		waitFor(ctx, m.clock, sensorLimit, renewed)
	}
}

// latest returns nil if the node reads no vitals.
func (m *monitor) latest() *vitals.Machine {
	if m.config.Vitals == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	machine := m.last.machine
	machine.Date = m.clock.Now()
	return &machine
}

func (m *monitor) serve(context.Context, mesh.Call) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	readings, now := m.history, m.clock.Now()
	if n := len(readings); n > 0 && !readings[n-1].at.Equal(m.last.at) {
		readings = append(slices.Clip(readings), m.last)
	}
	samples := make([]vitals.Sample, len(readings))
	for i, r := range readings {
		samples[i] = vitals.Sample{Age: now.Sub(r.at), Machine: r.machine}
	}
	return wire.Marshal(samples), nil
}

// undated returns status without the date, whose passing is no change.
func undated(status protocol.Status) protocol.Status {
	if status.Machine != nil {
		status.Machine = new(*status.Machine)
		status.Machine.Date = time.Time{}
	}
	return status
}
