package luaspec

import (
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"sync"
	"testing/fstest"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	lua "github.com/yuin/gopher-lua"
)

const (
	publisherHost = "(publisher)"
	maxNodes      = 200
)

var hostName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[\pL\d._-]+$`) })

// fleet is a test's nodes, and the publisher that commands them. Its fields change only under the run token.
type fleet struct {
	*testRun
	sim    *simfleet.Fleet
	broker *broker
	nodes  []*member
	sides  int
	app    string
	// early holds what was published before there was a node to take it.
	early         []command
	earlySettings int // how many of the first of those change settings
}

type command func(*client.Client) (client.Rollout, error)

func newFleet(t *testRun) (*fleet, error) {
	sim, err := simfleet.New(1)
	return &fleet{testRun: t, sim: sim, broker: newBroker()}, err
}

func (f *fleet) object() lua.LValue {
	return hostlib.Handle(f.vm.L(), "fleet", f, f.traced(bound[*fleet]("fleet", hostlib.Functions{
		"publish": f.publish, "promote": f.promote, "rollback": f.rollback, "start": f.start, "cut": f.cut, "heal": f.heal,
		"config": f.config,
		"broker": f.brokerObject,
	})), nil)
}

func (f *fleet) publish(L *lua.LState) int {
	const fn = "fleet:publish"
	o := luavm.OptionalOptionsAt(L, fn, 2, "wait", "force", "canary", "waves")
	choices := client.Publishing{New: true, Force: o.Flag("force"), Waves: o.Text("waves")}
	if canary := o.Text("canary"); canary != "" {
		choices.Canary = []string{canary}
	}
	switch o.Get("wait") {
	case lua.LNil, lua.LTrue:
	case lua.LFalse:
		choices.None = true
	case lua.LString("healthy"):
		choices.Healthy = true
	default:
		o.Refuse("wait", `true, false or "healthy"`)
	}
	bundle := f.bundle(L, fn)
	if name := bundle.Content.App; f.app != "" && name != f.app {
		L.RaiseError("%s: this app is called %q, but the fleet runs %q; give both the same `name` in the app table", fn, name, f.app)
	}
	f.app = bundle.Content.App
	publish := func(c *client.Client) (client.Rollout, error) { return c.Publish(f.ctx, bundle, choices) }
	if len(f.nodes) == 0 {
		f.early = append(f.early, publish)
		return 0
	}
	return f.command(L, fn, publish)
}

// bundle builds the app that argument 1 names or holds. Simulated time stands still meanwhile.
func (f *fleet) bundle(L *lua.LState, fn string) *release.Bundle {
	const wanted = "the path of an app, or a table of its files"
	var o buildRequest
	if table, ok := L.Get(1).(*lua.LTable); ok {
		files := fstest.MapFS{}
		luavm.Each(table, func(name, content lua.LValue) bool {
			if name.Type() != lua.LTString || content.Type() != lua.LTString || !fs.ValidPath(name.String()) {
				L.RaiseError(`%s: write each file like ["app.lua"] = "its text"`, fn)
			}
			files[name.String()] = &fstest.MapFile{Data: []byte(content.String())}
			return true
		})
		o.files = files
	} else {
		o.path = f.resolve(hostlib.Text(L, fn, 1, wanted))
	}
	f.buildRequests <- o
	result := <-f.built
	hostlib.Check(L, fn, result.err)
	return result.bundle
}

func (f *fleet) promote(L *lua.LState) int {
	return f.command(L, "fleet:promote", func(c *client.Client) (client.Rollout, error) {
		return c.Promote(f.ctx, "", client.Wait{})
	})
}

func (f *fleet) rollback(L *lua.LState) int {
	o := luavm.OptionalOptionsAt(L, "fleet:rollback", 1, "to", "discard_state")
	to, discard := o.Text("to"), o.Flag("discard_state")
	return f.command(L, "fleet:rollback", func(c *client.Client) (client.Rollout, error) {
		return c.Rollback(f.ctx, "", to, discard, client.Wait{})
	})
}

// inReach returns the addresses of the running nodes that are on the publisher's side of every cut.
func (f *fleet) inReach() (addresses []string) {
	for _, m := range f.nodes {
		if m.side == 0 && m.machine.Node() != nil {
			addresses = append(addresses, m.machine.Addr())
		}
	}
	return addresses
}

func (f *fleet) command(L *lua.LState, fn string, run command) int {
	hints := f.inReach()
	f.act(L, fn, func() error {
		if len(hints) == 0 {
			return errors.New("no node is in reach; start one, or heal the cut")
		}
		c, err := f.sim.Connect(f.ctx, client.Config{Author: "spec", Network: f.sim.Net.Host(publisherHost), Hints: hints})
		if err != nil {
			return err
		}
		defer c.Close()
		return explain(run(c))
	})
	return 0
}

// explain adds each node's reason to an error. A node that the test has only just cut off is no error.
func explain(rollout client.Rollout, err error) error {
	if err == nil || errors.Is(err, fault.ErrUnreachable) && rollout.Count(client.Done) > 0 && rollout.Count(client.Underway) == 0 {
		return nil
	}
	for _, node := range rollout.Nodes {
		if node.Verdict == client.Refused || node.Verdict == client.Underway {
			err = fmt.Errorf("%w\n%s: %s", err, node.Name, node.Why)
		}
	}
	return err
}

func (f *fleet) start(L *lua.LState) int {
	const fn = "fleet:start"
	name := hostlib.Text(L, fn, 1, "a name for the node")
	if !hostName().MatchString(name) {
		luavm.ArgError(L, fn, 1, "a name of letters, digits, dots, - and _, since it is also the node's address")
	}
	if len(f.nodes) == maxNodes {
		L.RaiseError("%s: a test may have at most %d nodes", fn, maxNodes)
	}
	m, err := newMember(f, name, luavm.OptionalOptionsAt(L, fn, 2, "tags", "set", "secrets", "modules", "devices", "peers", "http", "exec"))
	hostlib.Check(L, fn, err)
	f.nodes = append(f.nodes, m)
	f.enforceCuts()
	m.boot(L, fn)
	return luavm.Push(L, m.object(L))
}

func (f *fleet) cut(L *lua.LState) int {
	var parted []*member
	for n := 1; n <= max(1, L.GetTop()); n++ {
		m, ok := luavm.Held[*member](L.Get(n))
		if !ok {
			luavm.ArgError(L, "fleet:cut", n, "a node from fleet:start")
		}
		parted = append(parted, m)
	}
	f.sides++
	for _, m := range parted {
		m.side = f.sides
	}
	f.enforceCuts()
	return 0
}

func (f *fleet) enforceCuts() {
	for i, a := range f.nodes {
		if a.side != 0 {
			f.sim.Net.Cut(a.name, publisherHost)
		}
		for _, b := range f.nodes[:i] {
			if a.side != b.side {
				f.sim.Net.Cut(a.name, b.name)
			} else if a.side != 0 {
				f.sim.Net.Heal(a.name, b.name)
			}
		}
	}
}

func (f *fleet) heal(L *lua.LState) int {
	for _, m := range f.nodes {
		m.side = 0
	}
	f.act(L, "fleet:heal", func() error { f.sim.Net.HealAll(); return nil })
	return 0
}
