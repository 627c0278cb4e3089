package engine

import (
	"context"
	"math"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxFrames = 20000 // calls in one thread, as in PUC Lua
	maxStack  = 1 << 21
	// stackSlack is the room that a builtin has for its results, past its arguments.
	stackSlack   = 4
	maxTailCalls = math.MaxInt32 / 2 // a mask for their count
	// maxHops sends a lookup to step now and then, which notices if classes inherit in a circle.
	maxHops = 1 << 12
)

// thread is a state with the engine's data for it.
type thread struct {
	L   lua.LState // first, so that each is found from the other
	reg registry
	m   *Machine

	stack []value
	used  int // the stack is nil from here on
	top   int // the end of a list of values whose length only the running program knows
	hops  int // from a table to its class, since the last step

	bottom     *frame
	frameLimit int
	open       *cell  // the highest upvalue that is still in the stack
	catch      *frame // that of the innermost pcall

	caller *thread // set while active, if another thread started this one
	chain  int     // number of callers
	active bool

	coroutine    bool
	yieldNesting int  // a yield is legal at this nesting only
	bridged      bool // it stands for a state that a Go module resumes
}

// frame is a call in progress. Frames stay linked after they return, to be used again.
// A Lua function's NArgs is the number of its varargs, which lie just below its registers.
type frame struct {
	callFrame
	above   *frame
	ip      *instruction // the next to run
	base    int          // its first register; for a Go function, the first slot that is free
	results int          // where they go
	toGo    bool         // Go code made the call

	// For pcall:
	outer   *frame
	catches int
}

// threadContext leads from a state that a Go module made with NewThread to the thread that it came from.
type threadContext struct {
	context.Context
	t *thread
}

type threadKey struct{}

func (c threadContext) Value(key any) any {
	if key == (threadKey{}) {
		return c.t
	}
	return nil
}

func (m *Machine) newThread(model *lua.LState) *thread {
	t := &thread{m: m, frameLimit: maxFrames}
	t.wire(model)
	s := t.state()
	s.ctx, s.mainLoop = threadContext{context.Background(), t}, enterFromGo
	s.Panic = func(L *lua.LState) { Throw(L.Get(-1)) }
	return t
}

// threadOf returns the thread on which Lua runs for L.
func threadOf(L *lua.LState) *thread {
	if t := ownThread(L); t != nil {
		return t
	}
	t := L.Context().Value(threadKey{}).(*thread)
	if t.m.current != nil {
		return t.m.current
	}
	return t
}

func (t *thread) enter() {
	t.caller, t.chain, t.active = t.m.current, 0, true
	if t.caller != nil {
		t.chain = t.caller.chain + 1
	}
	t.m.current = t
}

func depth(f *frame) int {
	if f == nil {
		return 0
	}
	return f.Idx + 1
}

func (t *thread) frameAt(index int) *frame {
	f := t.frame()
	for f != nil && f.Idx > index {
		f = f.parent()
	}
	return f
}

// push adds a frame, whose fields are left from its last use.
func (t *thread) push() *frame {
	below, link := t.frame(), &t.bottom
	if below != nil {
		link = &below.above
	}
	if *link == nil {
		if depth(below) >= t.frameLimit {
			Raisef(&t.L, "stack overflow")
		}
		*link = &frame{callFrame: callFrame{Idx: depth(below), Parent: below.public()}}
	}
	t.setFrame(*link)
	return *link
}

// free returns the first slot of the stack that the running function does not use.
func (t *thread) free() int {
	switch f := t.frame(); {
	case f == nil:
		return 0
	case f.Fn.IsG:
		return f.base
	default:
		return f.base + f.function().code.size
	}
}

// reserve makes the stack reach to end.
func (t *thread) reserve(end int) {
	if end+stackSlack > t.used {
		t.extend(end + stackSlack)
	}
}

func (t *thread) extend(end int) {
	if end > maxStack && (t.frameLimit == maxFrames || end > 2*maxStack) {
		Raisef(&t.L, "stack overflow")
	}
	t.used = end + 2*stackSlack
	if t.used > len(t.stack) {
		grown := make([]value, max(t.used, 2*len(t.stack)))
		copy(grown, t.stack)
		t.stack = grown
		for c := t.open; c != nil; c = c.below {
			c.v = &grown[c.index]
		}
	}
}

// pad makes the n values at slot as many as are wanted.
func (t *thread) pad(slot, n, wanted int) {
	for i := n; i < wanted; i++ {
		t.stack[slot+i] = value{}
	}
	t.top = slot + n
}

// unwind drops the frames above floor.
func (t *thread) unwind(floor *frame) {
	if t.frame() == floor {
		return
	}
	t.setFrame(floor)
	t.closeCells(t.free())
	for t.catch != nil && t.catch.Idx >= depth(floor) {
		t.catch = t.catch.outer
	}
}

// forget clears what finished calls have left behind, so that it can be collected. It keeps the stack below live.
func (t *thread) forget(live int) {
	clear(t.stack[min(live, t.used):t.used])
	f := t.bottom
	if t.frame() != nil {
		f = t.frame().above
	}
	for ; f != nil && f.Fn != nil; f = f.above {
		f.Fn, f.ip = nil, nil
	}
}

func (r *registry) reserve(n int) {
	if need := r.top + n; need > len(r.array) {
		grown := make([]lua.LValue, max(need+8, 2*len(r.array)))
		copy(grown, r.array)
		r.array = grown
	}
}

// cut pops the values from top on.
func (r *registry) cut(top int) {
	for i := top; i < r.top; i++ {
		r.array[i] = nil
	}
	r.top = top
}

// Reserve makes room to push n values, and reports whether it could.
func Reserve(L *lua.LState, n int) bool {
	reg := stateOf(L).reg
	if n < 0 || n > maxStack/4 || reg.top+n > maxStack {
		return false
	}
	reg.reserve(n)
	return true
}
