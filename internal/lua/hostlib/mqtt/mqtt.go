// Package mqtt is luat.mqtt: a client of MQTT 3.1.1 whose connection, subscriptions and queues outlive a swap.
package mqtt

import (
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Open returns luat.mqtt.
func Open(b *hostlib.Binding) lua.LValue {
	return hostlib.Functions{"connect": func(L *lua.LState) int { return connect(L, b) }}.Table(b.L)
}

// handle is one version's access to a client.
type handle struct {
	*hostlib.Binding
	client *client
}

func connect(L *lua.LState, b *hostlib.Binding) int {
	const fn = "luat.mqtt.connect"
	s := readSettings(L, fn, b.Owner())
	b.Effect(L, fn)
	if !b.IsMain() {
		hostlib.Fail(L, fn, "a child actor cannot use MQTT; connect from the app's own actor, and call the child from a handler")
	}
	hostlib.Check(L, fn, b.Machine.MayDial())
	c, resumed, err := open(b, s)
	hostlib.Check(L, fn, err)
	h := &handle{b, c}
	methods := hostlib.Functions{"publish": h.publish, "subscribe": h.subscribe, "close": h.close}
	return luavm.Push(L, hostlib.Handle(L, "mqtt client of "+s.broker.Address, h, methods, hostlib.Fields{
		"connected": func() lua.LValue { return lua.LBool(c.connected.Load() && c.HeldBy(b.Version)) },
		"resumed":   func() lua.LValue { return lua.LBool(resumed) },
	}))
}

// begin checks a call of a method, and leaves its own arguments on the stack.
func (h *handle) begin(L *lua.LState, method string) {
	hostlib.Receiver[*handle](L, "client", method)
	L.Remove(1)
	if !h.client.HeldBy(h.Version) {
		hostlib.Fail(L, "client:"+method, "the client is closed")
	}
}

func (h *handle) publish(L *lua.LState) int {
	const fn = "client:publish"
	h.begin(L, "publish")
	m := ReadMessage(L, fn)
	future, settle := h.Promise()
	h.client.outbox.add(m, settle)
	return luavm.Push(L, future)
}

// ReadMessage reads the arguments of a publish: a topic, a payload and options.
func ReadMessage(L *lua.LState, fn string) Message {
	topic := hostlib.Text(L, fn, 1, aTopic)
	if !isTopic(topic) {
		luavm.ArgError(L, fn, 1, aTopic)
	}
	payload, ok := luavm.ExactText(L.Get(2))
	if !ok {
		luavm.ArgError(L, fn, 2, "a string; luat.json.encode makes one of a table")
	}
	if len(payload) > maxPayload {
		hostlib.Fail(L, fn, "the payload is past the limit of %d MiB", maxPayload>>20)
	}
	o := luavm.OptionalOptionsAt(L, fn, 3, "qos", "retain")
	return Message{Topic: topic, Payload: payload, QoS: readQoS(o), Retain: o.Flag("retain")}
}

func readQoS(o luavm.OptionTable) byte { return byte(o.Int("qos", 0, 1, 1)) }

func (h *handle) subscribe(L *lua.LState) int {
	const fn = "client:subscribe"
	h.begin(L, "subscribe")
	filter := hostlib.Text(L, fn, 1, aFilter)
	if !isFilter(filter) {
		luavm.ArgError(L, fn, 1, aFilter)
	}
	handler := luavm.Argument[*lua.LFunction](L, fn, 2, "a function")
	s := h.client.inbox.subscriptions.add(filter, readQoS(luavm.OptionalOptionsAt(L, fn, 3, "qos")), handler)
	h.Stay(s.ended)
	cancel := func(*lua.LState) int {
		h.client.inbox.subscriptions.remove(func(other *subscription) bool { return other == s })
		return 0
	}
	return luavm.Push(L, hostlib.Handle(L, "mqtt subscription to "+filter, nil, hostlib.Functions{"cancel": cancel}, nil))
}

func (h *handle) close(*lua.LState) int {
	h.client.dismissed.Store(true)
	h.client.End()
	return 0
}
