package engine

import (
	"slices"
	"sync"
	"sync/atomic"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxIdleThreads = 64
	maxIdleSize    = 4096 // values; a thread that grew past it is dropped
)

// Machine is one set of Lua globals and threads. One goroutine at a time may use
// it, but for Interrupt, Resume and Abandon.
type Machine struct {
	// L is the root state. Its Env is the globals.
	L *lua.LState
	// MaxString is the size of the largest string that Lua may build.
	MaxString int
	// Next and NextIndex are what pairs and ipairs return.
	Next, NextIndex *lua.LFunction

	barrier
	running
	boxes
	weakTables
	globals        *table
	typeMetatables [lua.LTChannel + 1]*table
	idle           []*thread
	spareResults   []lua.LValue
	scratch        []byte
	foreign        *foreigners // nil until AllowForeign

	// attention is not 0 if the dispatch loop should stop for an interrupt or a collection.
	attention atomic.Uint32
	interrupt atomic.Pointer[error]

	mu        sync.Mutex
	blocked   *blockedCall
	unblocked *blockedCall // one that has returned, for the next Block to use

	borrowed atomic.Int32 // see Borrow
	blocks   atomic.Bool
}

// running is the part of a Machine that belongs to the call in progress.
type running struct {
	current *thread
	nesting int
}

func stateOptions() lua.Options {
	return lua.Options{
		SkipOpenLibs: true, MinimizeStackMemory: true, CallStackSize: 256,
		RegistrySize: 128, RegistryGrowStep: 256, RegistryMaxSize: maxStack,
	}
}

// New returns a Machine with empty globals.
func New(maxString int) *Machine {
	m := &Machine{MaxString: maxString, globals: newTable(0, 64)}
	m.L = &m.newThread(lua.NewState(stateOptions())).L
	m.L.G.MainThread, m.L.G.CurrentThread = m.L, m.L
	m.L.Env = m.globals.public()
	m.L.G.Global = m.globalsProxy()
	m.Observe(nil)
	return m
}

// Of returns the Machine to which L belongs.
func Of(L *lua.LState) *Machine { return threadOf(L).m }

// Call runs fn on a pooled thread. The Fault has its Message and Traceback.
func (m *Machine) Call(fn lua.LValue, args []lua.LValue) ([]lua.LValue, *Fault) {
	var t *thread
	if last := len(m.idle) - 1; last >= 0 {
		t, m.idle = m.idle[last], m.idle[:last]
	} else {
		t = m.newThread(m.L)
	}
	outer := m.running
	if outer.current == nil {
		m.entering()
	}
	t.enter()
	fault := attempt(&t.L, func() {
		t.load(1, args)
		t.stack[0] = valueOf(fn)
		t.call(0, len(args), lua.MultRet)
	})
	var results []lua.LValue
	switch {
	case fault == nil && t.top > 0:
		results = m.results(t.stack[:t.top])
	case fault != nil:
		if !fault.abandoned {
			fault = t.report(fault, outer.nesting)
		}
		if fault.abandoned {
			fault.Message = fault.Abort.Error()
			return nil, fault
		}
	}
	m.running, t.caller, t.active = outer, nil, false
	t.forget(0)
	t.used = 0
	if len(m.idle) < maxIdleThreads && max(len(t.stack), len(t.reg.array)) <= maxIdleSize {
		t.L.Env = m.L.Env
		m.idle = append(m.idle, t)
	}
	return results, fault
}

// results converts those of a Call. A few that keep nothing alive share an allocation with those of later calls.
func (m *Machine) results(values []value) (results []lua.LValue) {
	const few, shared = 2, 32
	if n := len(values); n > few || slices.ContainsFunc(values, func(v value) bool { return v.isObject() || v.isString() }) {
		results = make([]lua.LValue, n)
	} else {
		if len(m.spareResults) < n {
			m.spareResults = make([]lua.LValue, shared)
		}
		results, m.spareResults = m.spareResults[:n:n], m.spareResults[n:]
	}
	for i, v := range values {
		results[i] = m.public(v)
	}
	return results
}

// Park runs wait, during which other goroutines may use the Machine.
func (m *Machine) Park(wait func()) {
	mine := m.running
	m.running = running{}
	defer func() { m.running = mine }()
	wait()
	m.resumeForeign(mine.current)
	m.entering()
}

// Where returns "file:line" of the running Lua code, or "" if there is none.
func (m *Machine) Where() string {
	if m.current == nil {
		return Where(m.L)
	}
	return Where(&m.current.L)
}

// globalsProxy returns a plain table through which LState.GetGlobal and SetGlobal reach the globals.
func (m *Machine) globalsProxy() *lua.LTable {
	forward := m.L.CreateTable(0, 2)
	forward.RawSetString("__index", m.L.NewFunction(func(L *lua.LState) int {
		L.Push(Index(L, m.globals.public(), L.Get(2)))
		return 1
	}))
	forward.RawSetString("__newindex", m.L.NewFunction(func(L *lua.LState) int {
		Assign(L, m.globals.public(), L.Get(2), L.Get(3))
		return 0
	}))
	return &lua.LTable{Metatable: forward}
}
