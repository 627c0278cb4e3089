package luaapp

import (
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// childActor is a module that runs in a Lua state of its own.
type childActor struct {
	exports
	methods *lua.LTable
	failure error
}

func (e exports) child(L *lua.LState) int {
	e.Effect(L, "luat.actor")
	module := hostlib.Text(L, "luat.actor", 1, "the name of a module")
	chunk, err := findModule(e.state, module)
	hostlib.Check(L, "luat.actor", err)
	if chunk == nil {
		L.RaiseError("luat.actor: the release has no module %q; check the name, or list its file in `files`", module)
	}
	args := e.encodeArguments(L, "luat.actor", 2)
	s, err := newState(e.app)
	hostlib.Check(L, "luat.actor", err)
	s.vm.SetSearchPath(e.vm.SearchPath())
	c := &childActor{exports: exports{s}, failure: errors.New("its start was cut short")}
	c.module = module
	ofInit := !e.app.serving.Load()
	options := actor.Options{Engine: engine{c.vm, c.app}, Changes: c.changes, Urgent: s.fleet.urgent, KeepsNoMessage: true, Ended: func() {
		c.runDeferred()
		s.fleet.leave()
		c.app.watches.remove(func(w *watch) bool { return w.state == c.state })
		c.app.settingsWatches.end(c.state)
		c.vm.Close()
	}}
	return luavm.Push(L, e.decoder.Maker.Ref(e.actor.Child(options, func(self *actor.Actor) {
		c.actor = self
		c.failure = c.start(chunk, args)
		if c.failure != nil {
			c.report("the start of the actor "+module, c.failure)
			if ofInit && errors.Unwrap(c.failure) == nil {
				c.app.broke(fmt.Errorf("the start of the actor %s: %w", module, c.failure))
			}
		}
	}, c.receive)))
}

// start gives the arguments to the module as `...`, and then to the function that it returns, or to its init method.
func (c *childActor) start(chunk *luavm.Chunk, encoded actor.Values) error {
	args, err := c.decoder.Decode(nil, encoded)
	if err != nil {
		return err
	}
	results, err := c.vm.Call(c.vm.Load(chunk), args...)
	if maker, isFunction := first(results).(*lua.LFunction); isFunction {
		results, err = c.vm.Call(maker, args...)
	}
	if err != nil {
		return err
	}
	c.methods, _ = first(results).(*lua.LTable)
	if c.methods == nil {
		c.methods = c.Table(0, 0)
	}
	if init, ok := luavm.Field(c.methods, "init").(*lua.LFunction); ok {
		// It runs once, and is no method for others to call.
		luavm.Set(c.methods, lua.LString("init"), lua.LNil)
		_, err = c.vm.Call(init, append([]lua.LValue{c.methods}, args...)...)
	}
	return err
}

func (c *childActor) receive(m *actor.Message) (actor.Values, error) {
	if c.failure != nil {
		return actor.Values{}, &actor.Error{
			Kind: actor.NoReceiver, Message: fmt.Sprintf("the actor %s failed to start: %v", c.module, c.failure), Traceback: Traceback(c.failure),
		}
	}
	return c.deliver(m, c.methods, c.methods)
}
