package luaspec

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	lua "github.com/yuin/gopher-lua"
)

// joinTime is how long a node that has started gets to meet the others.
const joinTime = time.Second

// member is one node of a test's fleet.
type member struct {
	*fleet
	name    string
	machine *simfleet.Machine
	side    int // of the cuts; 0 is the publisher's
	fakes   fakes
	fake    *fakeMachine // of the latest run
}

func newMember(f *fleet, name string, o luavm.OptionTable) (*member, error) {
	m := &member{fleet: f, name: name, fakes: readFakes(o)}
	folder := strconv.Itoa(len(f.nodes) + 1)
	var err error
	m.machine, err = f.sim.Add(node.Config{
		Name: name, Tags: o.Texts("tags"), Set: o.Texts("set"), Secrets: o.Texts("secrets"), Hints: f.inReach(), Clock: &f.calendar,
		Stdout: f.transcript.printer(name, f.began), Logger: f.transcript.logger(name, f.began),
		DataDir: func(string) (string, error) {
			root, err := f.tempDir()
			if err != nil {
				return "", err
			}
			return filepath.Join(root, folder), os.MkdirAll(filepath.Join(root, folder), 0o700)
		},
	})
	return m, err
}

func (m *member) object(L *lua.LState) lua.LValue {
	return hostlib.Handle(L, "node "+m.name, m, m.traced(bound[*member]("node", hostlib.Functions{
		"call": m.call, "state": m.state, "status": m.status, "http": m.http, "events": m.events, "websocket": m.websocket,
		"output": func(L *lua.LState) int { return luavm.Push(L, lua.LString(m.transcript.of(m.name, true))) },
		"log":    func(L *lua.LState) int { return luavm.Push(L, lua.LString(m.transcript.of(m.name, false))) },
		"dial":   m.connectTo, "plug": m.plug, "unplug": m.unplug, "udp": m.udp, "datagrams": m.datagrams,
		"feed": m.feed, "hangup": m.hangup, "stop": m.stop, "crash": m.crash, "restart": m.restart,
	})), hostlib.Fields{"name": func() lua.LValue { return lua.LString(m.name) }})
}

// boot starts the node, and waits for the app if it has one or can get one.
func (m *member) boot(L *lua.LState, fn string) {
	early, canFetch := m.early, m.app != "" && m.side == 0 && len(m.inReach()) > 0
	m.early = nil
	m.fake = newFakeMachine(m)
	m.wait(L, fn, func() error { return m.machine.StartOn(m.fake) })
	for _, publish := range early {
		m.command(L, fn, publish)
	}
	m.act(L, fn, func() error {
		if len(m.sim.Machines()) > 1 {
			m.pause(joinTime)
		}
		status := m.current()
		starting := func() bool { return status.State == protocol.Updating || status.State == protocol.Waiting && canFetch }
		for began := time.Now(); starting() && time.Since(began) < waitLimit && m.ctx.Err() == nil; status = m.current() {
			m.pause(shortestPoll)
		}
		if status.Version == "" && (starting() || status.State == protocol.Failed) {
			return fmt.Errorf("the app does not run on %s: %s", m.name, cmp.Or(status.Error, status.Reason, string(status.State)))
		}
		return nil
	})
}

func (m *member) current() protocol.Status {
	if n := m.machine.Node(); n != nil {
		return n.Status()
	}
	return protocol.Status{Name: m.name, State: protocol.Offline}
}

func (m *member) live(L *lua.LState, fn string) *node.Node {
	n := m.machine.Node()
	if n == nil {
		L.RaiseError("%s: %s is not running; restart it first", fn, m.name)
	}
	return n
}

func (m *member) stop(L *lua.LState) int {
	m.act(L, "node:stop", m.machine.Stop)
	return 0
}

func (m *member) crash(L *lua.LState) int {
	m.act(L, "node:crash", func() error {
		m.fake.crashed.Store(true)
		m.machine.Crash()
		m.fake.network.Kill(loopback)
		return nil
	})
	return 0
}

func (m *member) restart(L *lua.LState) int {
	m.act(L, "node:restart", m.machine.Stop)
	m.boot(L, "node:restart")
	return 0
}

func (m *member) call(L *lua.LState) int {
	const fn, wanted = "node:call", `"export.method"`
	target := hostlib.Text(L, fn, 1, wanted)
	dot := strings.LastIndex(target, ".")
	if dot <= 0 || dot == len(target)-1 {
		luavm.ArgError(L, fn, 1, wanted)
	}
	n, args := m.live(L, fn), pack(L, fn, luavm.Rest(L, 2)...)
	var results []any
	err := m.try(L, func() (err error) {
		ctx, cancel := m.withWaitLimit()
		defer cancel()
		defer m.pause(moment)
		results, err = n.Call(ctx, target[:dot], target[dot+1:], args, 0)
		return err
	})
	if failure, ok := errors.AsType[*actor.Error](err); ok {
		L.Error(errorTable(L, target+": "+failure.Error(), failure), 0)
	}
	hostlib.Check(L, target, err)
	values, err := gomodule.Pack(results)
	hostlib.Check(L, target, err)
	return luavm.Push(L, maker{L, m.null}.unpack(values)...)
}

func errorTable(L *lua.LState, shown string, failure *actor.Error) *lua.LTable {
	table := luavm.TextRecord(L, map[string]string{
		"kind": string(failure.Kind), "message": failure.Message, "node": failure.Node, "traceback": failure.Traceback,
	})
	table.Metatable = hostlib.Functions{"__tostring": func(L *lua.LState) int { return luavm.Push(L, lua.LString(shown)) }}.Table(L)
	return table
}

func (m *member) state(L *lua.LState) int {
	const fn = "node:state"
	n := m.live(L, fn)
	var snapshot protocol.Snapshot
	m.wait(L, fn, func() (err error) {
		ctx, cancel := m.withWaitLimit()
		defer cancel()
		snapshot, err = n.Snapshot(ctx)
		if err == nil && snapshot.State == nil {
			err = errors.New("no app has run on " + m.name)
		}
		return err
	})
	saved, err := luaval.Restore(snapshot.State, maker{L, m.null})
	hostlib.Check(L, fn, err)
	return luavm.Push(L, luavm.At(saved, 1))
}

func (m *member) status(L *lua.LState) int {
	s := m.current()
	return luavm.Push(L, luavm.Record(L, fields{
		"id": lua.LString(s.ID), "name": lua.LString(s.Name), "app": lua.LString(s.App), "state": lua.LString(s.State),
		"version": lua.LString(s.Version), "hash": lua.LString(s.Hash), "pending": lua.LString(s.Pending),
		"reason": lua.LString(s.Reason), "error": lua.LString(s.Error), "errors": lua.LNumber(s.Errors),
		"held": lua.LNumber(s.Held), "queued": lua.LNumber(s.Queued), "dead": lua.LNumber(s.Dead),
		"probation": lua.LBool(s.Probation), "tags": luavm.TextRecord(L, s.Tags),
	}))
}
