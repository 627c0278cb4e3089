package luaspec

import (
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/mqtt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// brokerObject is fleet:broker.
func (f *fleet) brokerObject(L *lua.LState) int {
	b := f.broker
	change := func(L *lua.LState, fn string, do func()) int {
		f.act(L, fn, func() error {
			b.mu.Lock()
			defer b.mu.Unlock()
			do()
			return nil
		})
		return 0
	}
	return luavm.Push(L, hostlib.Handle(L, "broker", b, f.traced(bound[*broker]("broker", hostlib.Functions{
		"publish": func(L *lua.LState) int {
			m := mqtt.ReadMessage(L, "broker:publish")
			return change(L, "broker:publish", func() { b.spread(m) })
		},
		"stop":     func(L *lua.LState) int { return change(L, "broker:stop", b.stop) },
		"start":    func(L *lua.LState) int { return change(L, "broker:start", func() { b.stopped = false }) },
		"messages": b.messages,
	})), nil))
}

func (b *broker) messages(L *lua.LState) int {
	filter, list := string(hostlib.Optional[lua.LString](L, "broker:messages", 1, "a filter")), luavm.NewTable(0, 0)
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, m := range b.heard {
		if filter == "" || mqtt.Matches(filter, m.Topic) {
			luavm.Set(list, lua.LNumber(luavm.Len(list)+1), luavm.Record(L, fields{
				"topic": lua.LString(m.Topic), "payload": lua.LString(m.Payload), "qos": lua.LNumber(m.QoS),
				"retain": lua.LBool(m.Retain), "node": lua.LString(m.node),
			}))
		}
	}
	return luavm.Push(L, list)
}
