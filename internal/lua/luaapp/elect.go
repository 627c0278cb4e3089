package luaapp

import (
	"slices"
	"sync/atomic"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/coord"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Every node of the fleet is told of the names of elections.
const maxElections, maxElectionName = 64, 128

var (
	onElected = Handler{what: "the elected function of an election", background: true}
	onDeposed = Handler{what: "the deposed function of an election", background: true}
)

// candidacy is the node's place in an election. Its lease carries it, and so the lead, through a swap.
type candidacy struct {
	hostlib.Lease
	*coord.Candidacy
	name  string
	actor atomic.Pointer[actor.Actor] // that is told of changes
}

// Free implements hostlib.Resource.
func (c *candidacy) Free() { c.Withdraw() }

// election is one call of luat.fleet.elect.
type election struct {
	*fleet
	name             string
	elected, deposed *lua.LFunction
	// candidacy may be an earlier version's, or nil, until the election has begun. That waits
	// for the end of init, so that a version which never starts neither stands nor keeps the lead.
	candidacy *candidacy
	begun     bool
	cancelled chan struct{}
	told      uint64 // the term for which elected has run, or 0
}

func (f *fleet) elect(L *lua.LState) int {
	const fn = "luat.fleet.elect"
	f.Effect(L, fn)
	name := hostlib.Text(L, fn, 1, "the name of an election")
	o := luavm.OptionalOptionsAt(L, fn, 2, "elected", "deposed")
	e := &election{fleet: f, name: name, elected: o.Function("elected"), deposed: o.Function("deposed"), cancelled: make(chan struct{})}
	if name == "" || len(name) > maxElectionName {
		luavm.ArgError(L, fn, 1, "a name of 1 to 128 bytes")
	}
	if _, taken := f.app.fleetUse.elections.LoadOrStore(name, struct{}{}); taken {
		hostlib.Fail(L, fn, "this node already stands in %q; keep the first handle, or cancel it", name)
	}
	if f.app.fleetUse.standing.Add(1) > maxElections {
		e.cancel()
		hostlib.Fail(L, fn, "a node may stand in at most %d elections; let one leader do several jobs", maxElections)
	}
	for _, c := range hostlib.Leased[*candidacy](f.app.library) {
		if c.name == name {
			e.candidacy = c
		}
	}
	f.elections = append(f.elections, e)
	f.Stay(e.cancelled)
	return luavm.Push(L, hostlib.Handle(L, "election "+name, e, hostlib.Functions{
		"leading": func(L *lua.LState) int {
			return luavm.Push(L, lua.LBool(hostlib.Receiver[*election](L, "election", "leading").term() != 0))
		},
		"leader": func(L *lua.LState) int { return hostlib.Receiver[*election](L, "election", "leader").leader(L) },
		"cancel": func(L *lua.LState) int {
			if e := hostlib.Receiver[*election](L, "election", "cancel"); slices.Contains(f.elections, e) {
				e.cancel()
			}
			return 0
		},
	}, nil))
}

func (e *election) term() uint64 {
	if e.candidacy == nil {
		return 0
	}
	return e.candidacy.Term()
}

func (e *election) leader(L *lua.LState) int {
	if e.candidacy != nil {
		if leader, known := e.candidacy.Leader(); known {
			return luavm.Push(L, lua.LString(leader.Name), lua.LString(leader.ID))
		}
	}
	return luavm.Push(L, lua.LNil)
}

func (e *election) cancel() {
	if e.begun && e.candidacy != nil {
		e.candidacy.End()
	}
	close(e.cancelled)
	e.candidacy = nil
	e.elections = slices.DeleteFunc(e.elections, func(other *election) bool { return other == e })
	e.app.fleetUse.elections.Delete(e.name)
	e.app.fleetUse.standing.Add(-1)
}

// urgent is actor.Options.Urgent: the app hears of a change of the lead before it does anything else.
func (f *fleet) urgent() func() {
	for _, e := range f.elections {
		switch {
		case !e.begun:
			return e.begin
		case e.told != e.term():
			return e.tell
		}
	}
	return nil
}

func (e *election) begin() {
	e.begun = true
	if e.candidacy != nil && e.candidacy.Claim(e.app.library) {
		e.candidacy.actor.Store(e.actor)
		return
	}
	c := &candidacy{Lease: hostlib.Lease{Keep: true, Grace: hostlib.ResumeTime}, name: e.name}
	c.actor.Store(e.actor)
	c.Candidacy, e.candidacy = e.app.deps.Coord.Stand(e.name, func() { c.actor.Load().Wake() }), c
	if err := e.app.library.Hold(c); err != nil {
		e.candidacy = nil
		e.report("the election "+e.name, err)
	}
}

// tell runs deposed or elected. The two alternate, also if the node has lost the lead and won it again.
func (e *election) tell() {
	handler, fn := onDeposed, e.deposed
	if e.told != 0 {
		e.told = 0
	} else {
		handler, fn, e.told = onElected, e.elected, e.term()
		if e.told == 0 {
			return
		}
	}
	if fn != nil {
		_, _ = e.call(handler, fn)
	}
}
