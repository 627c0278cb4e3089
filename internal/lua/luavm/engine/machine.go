package engine

import (
	"context"
	"sync"
	"sync/atomic"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxFrames      = 20000 // Lua calls in one thread, as in PUC Lua
	maxNesting     = 1000  // Go calling Lua calling Go; bounds the Go stack
	maxThreadChain = 200   // coroutines that resume one another
	maxRegisters   = 1 << 21
	maxIdleThreads = 64
	maxIdleSize    = 4096 // registers; a thread that grew past it is dropped
)

// Machine is one set of Lua globals and threads. One goroutine at a time may use
// it, but for Interrupt, Resume and Abandon.
type Machine struct {
	// L is the root state, which owns the globals.
	L *lua.LState
	// MaxString is the size of the largest string that Lua may build.
	MaxString int

	barrier
	running
	idle      []*thread
	boxes     []lua.LNumber
	boxed     int
	interrupt atomic.Pointer[error]

	typeMetatables [lua.LTChannel + 1]lua.LValue

	foreign map[uintptr]bool // by code address; nil until AllowForeign

	// The loop runs these three builtins in line.
	Yield, Next, NextIndex *lua.LFunction

	mu      sync.Mutex
	blocked *blockedCall
}

// running is the part of a Machine that belongs to the call in progress.
type running struct {
	current *thread
	nesting int
}

// thread is the engine's data for one state. It is stored as the state's context.
type thread struct {
	context.Context
	m      *Machine
	L      *lua.LState
	caller *thread // set while active, if another thread started this one
	chain  int     // number of callers
	active bool

	coroutine    bool
	yieldNesting int // a yield is legal at this nesting only

	room       int // segments of frames that fit without a call to grow
	frameLimit int
}

type threadKey struct{}

func (t *thread) Value(key any) any {
	if key == (threadKey{}) {
		return t
	}
	return nil
}

func stateOptions() lua.Options {
	return lua.Options{
		SkipOpenLibs: true, MinimizeStackMemory: true, CallStackSize: 4 * lua.FramesPerSegment,
		RegistrySize: 128, RegistryGrowStep: 256, RegistryMaxSize: maxRegisters,
	}
}

// New returns a Machine with empty globals.
func New(maxString int) *Machine {
	m := &Machine{L: lua.NewState(stateOptions()), MaxString: maxString}
	m.L.G.MainThread, m.L.G.CurrentThread = m.L, m.L
	m.L.Options.RegistrySize = 48 // for threads; NewState takes no less than 128
	m.adopt(m.L)
	m.Observe(nil)
	return m
}

// Of returns the Machine to which L belongs.
func Of(L *lua.LState) *Machine { return threadOf(L).m }

func threadOf(L *lua.LState) *thread {
	ctx := stateOf(L).ctx
	if t, ok := ctx.(*thread); ok {
		return t
	}
	return ctx.Value(threadKey{}).(*thread) // a Go module made this state with NewThread
}

func (m *Machine) adopt(L *lua.LState) *thread {
	t := &thread{Context: context.Background(), m: m, L: L, frameLimit: maxFrames}
	s := stateOf(L)
	s.ctx, s.mainLoop = t, t.run
	s.hasErrorFunc = true // or an error closes the upvalues of frames that survive it
	L.Panic = func(L *lua.LState) { Throw(L.Get(-1)) }
	return t
}

func (m *Machine) newThread() *thread {
	root := stateOf(m.L)
	ctx := root.ctx
	root.ctx = nil // or NewThread would make a child context
	L, _ := m.L.NewThread()
	root.ctx = ctx
	return m.adopt(L)
}

// grow makes room for more frames, so that a thread starts small.
func (t *thread) grow() {
	s := stateOf(t.L)
	stack, limit := s.frames(), t.frameLimit/lua.FramesPerSegment
	if int(stack.segIdx) >= limit {
		Raisef(t.L, "stack overflow")
	}
	if n := len(stack.segments); int(stack.segIdx)+2 >= n {
		stack.segments = append(stack.segments, make([]*[lua.FramesPerSegment]frame, n)...)
		s.reg.growBy = max(s.reg.growBy, n*lua.FramesPerSegment*16)
	}
	t.room = min(len(stack.segments)-2, limit)
}

// Reserve makes room to push n values, and reports whether it could.
func Reserve(L *lua.LState, n int) bool {
	reg := stateOf(L).reg
	if n < 0 || n > maxRegisters/4 || reg.top+n > maxRegisters {
		return false
	}
	if need := reg.top + n; need > len(reg.array) {
		grown := make([]lua.LValue, need+reg.growBy)
		copy(grown, reg.array)
		reg.array = grown
	}
	return true
}

func (t *thread) enter() {
	t.caller, t.chain, t.active = t.m.current, 0, true
	if t.caller != nil {
		t.chain = t.caller.chain + 1
	}
	t.m.current = t
}

// Call runs fn on a pooled thread. The Fault has its Message and Traceback.
func (m *Machine) Call(fn lua.LValue, args []lua.LValue) ([]lua.LValue, *Fault) {
	var t *thread
	if last := len(m.idle) - 1; last >= 0 {
		t, m.idle = m.idle[last], m.idle[:last]
	} else {
		t = m.newThread()
	}
	L, outer := t.L, m.running
	if outer.current == nil {
		m.entering()
	}
	t.enter()
	fault := attempt(L, func() {
		L.Push(fn)
		for _, arg := range args {
			L.Push(arg)
		}
		call(L, len(args), lua.MultRet)
	})
	var results []lua.LValue
	reg := stateOf(L).reg
	switch {
	case fault == nil && reg.top > 0:
		results = make([]lua.LValue, reg.top)
		copy(results, reg.array)
		clear(reg.array[:reg.top])
		reg.top = 0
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
	if len(m.idle) < maxIdleThreads && len(reg.array) <= maxIdleSize {
		L.Env = m.L.Env
		m.idle = append(m.idle, t)
	}
	return results, fault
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
	return Where(m.current.L)
}
