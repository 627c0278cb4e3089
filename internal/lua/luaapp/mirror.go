package luaapp

import (
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const maxArguments = 10_000

// mirrors binds luat.mirror and updateMessage.
type mirrors struct{ *state }

// interception is one call of a mirror's function with a message.
type interception struct {
	message *actor.Message
	over    bool
}

func (b mirrors) mirror(L *lua.LState) int {
	b.Effect(L, "luat.mirror")
	o := luavm.OptionsAt(L, "luat.mirror", 1, "a table with send, receive or both", "send", "receive")
	mirror := actor.Mirror{Send: b.interceptor("send", o.Function("send")), Receive: b.interceptor("receive", o.Function("receive"))}
	return luavm.Push(L, b.handle("uninstall", b.actor.Install(mirror)))
}

func (b mirrors) interceptor(side string, fn *lua.LFunction) func(*actor.Message) error {
	if fn == nil {
		return nil
	}
	what := "a mirror's " + side
	return func(m *actor.Message) error {
		table, err := b.messageTable(m)
		if err != nil {
			return err
		}
		this := &interception{message: m}
		table.Metatable = b.record(fields{"interception": b.userdata(this, nil), "__index": b.class("message", func() fields {
			return fields{"reject": b.function(b.reject)}
		})})
		pass := b.function(func(L *lua.LState) int { return b.pass(L, this, table) })
		if _, err := b.vm.Call(fn, table, pass); err != nil {
			return b.hookFailed(actor.Rejected, what, err)
		}
		if !this.over && side == "send" {
			// A swap would send it as it is now.
			return b.readMessage(table, m)
		}
		return nil
	}
}

func interceptionOf(value lua.LValue) (*interception, bool) {
	if table, ok := value.(*lua.LTable); ok {
		if meta, ok := table.Metatable.(*lua.LTable); ok {
			return luavm.Held[*interception](luavm.Field(meta, "interception"))
		}
	}
	return nil, false
}

// pass takes any message that a mirror holds, or a new table that stands for this one.
func (b mirrors) pass(L *lua.LState, this *interception, table *lua.LTable) int {
	if L.GetTop() > 0 {
		table = luavm.Argument[*lua.LTable](L, "pass", 1, "a message")
	}
	if other, ok := interceptionOf(table); ok {
		this = other
	}
	if this.over {
		L.RaiseError("pass: this message has been passed or rejected already")
	}
	hostlib.Check(L, "pass", b.readMessage(table, this.message))
	this.over = true
	hostlib.Check(L, "pass", b.park(L, this.message.Pass))
	return 0
}

func (b mirrors) reject(L *lua.LState) int {
	this, ok := interceptionOf(L.Get(1))
	if !ok {
		L.RaiseError("call it with a colon: msg:reject(why)")
	}
	why := "a mirror rejected the message"
	if L.Get(2) != lua.LNil {
		why = luavm.ToString(L, L.Get(2))
	}
	if this.over || this.message.Reject(why) != nil {
		L.RaiseError("msg:reject: this message has been passed or rejected already")
	}
	this.over = true
	return 0
}

func (b mirrors) messageTable(m *actor.Message) (*lua.LTable, error) {
	values, badArgs := b.decoder.Decode(nil, m.Args)
	meta, badMeta := b.decoder.Decode(nil, m.Meta)
	if err := errors.Join(badArgs, badMeta); err != nil {
		return nil, fmt.Errorf("the message %s.%s: %w", m.To, m.Method, err)
	}
	args := b.list(values)
	luavm.Set(args, lua.LString("n"), lua.LNumber(len(values)))
	message := fields{
		"to": lua.LString(m.To), "method": lua.LString(m.Method), "args": args, "meta": first(meta),
		"from": b.record(fields{"id": lua.LString(m.From.ID), "name": lua.LString(m.From.Name)}),
	}
	if message["meta"] == lua.LNil {
		message["meta"] = b.Table(0, 0)
	}
	if !m.Rules.Unversioned {
		message["version"] = b.Version(m.Version)
	}
	return b.record(message), nil
}

// readMessage copies Lua's edits into m. A field that the table lacks stays as it was.
func (b mirrors) readMessage(table *lua.LTable, m *actor.Message) error {
	for name, into := range map[string]*string{"to": &m.To, "method": &m.Method} {
		if value := luavm.Field(table, name); value.Type() == lua.LTString {
			*into = value.String()
		} else if value != lua.LNil {
			return luavm.Unwanted("msg."+name, value, "a string")
		}
	}
	if err := b.readArguments(luavm.Field(table, "args"), m); err != nil {
		return err
	}
	if meta := luavm.Field(table, "meta"); meta != lua.LNil {
		encoded, fault := b.encoder.Encode(meta)
		if fault != nil {
			return errors.New(fault.Describe("msg.meta"))
		}
		m.Meta = encoded
	}
	return nil
}

func (b mirrors) readArguments(value lua.LValue, m *actor.Message) error {
	args, ok := value.(*lua.LTable)
	if value == lua.LNil {
		return nil
	} else if !ok {
		return luavm.Unwanted("msg.args", value, "a list")
	}
	// Lua may have added arguments without counting them.
	count, _ := luavm.Field(args, "n").(lua.LNumber)
	luavm.Each(args, func(key, _ lua.LValue) bool {
		if position, ok := key.(lua.LNumber); ok && position > count {
			count = position
		}
		return true
	})
	if !(count >= 0 && count <= maxArguments) {
		return fmt.Errorf("msg.args counts %v arguments, and the limit is %d", count, maxArguments)
	}
	values := make([]lua.LValue, int(count))
	for i := range values {
		values[i] = luavm.At(args, i+1)
	}
	encoded, fault := b.encoder.Encode(values...)
	if fault != nil {
		return errors.New(describeFault(fault, "argument"))
	}
	m.Args = encoded
	return nil
}

// translate is the version mirror's call of updateMessage.
func (b mirrors) translate(m *actor.Message) error {
	table, err := b.messageTable(m)
	if err != nil {
		return err
	}
	var refusal *actor.Error
	table.Metatable = b.record(fields{"__index": b.functions(hostlib.Functions{"reject": func(L *lua.LState) int {
		refusal = &actor.Error{Kind: actor.Rejected, Message: luavm.ToString(L, L.Get(2))}
		return 0
	}})})
	var results []lua.LValue
	b.as(translating, func() { results, err = b.vm.Call(b.app.hooks.updateMessage, b.app.self, table) })
	if refusal != nil {
		return refusal
	}
	if err == nil {
		reply := luavm.Field(table, "reply")
		if returned, ok := first(results).(*lua.LTable); ok {
			table = returned
			if luavm.Field(returned, "reply") != lua.LNil {
				reply = luavm.Field(returned, "reply")
			}
		}
		err = b.readMessage(table, m)
		if reply != lua.LNil && m.Awaited() {
			m.Reply = b.replyTranslator(m, reply)
		}
	}
	if err != nil {
		return b.hookFailed(actor.Incompatible, "updateMessage", err)
	}
	return nil
}

func (b mirrors) replyTranslator(m *actor.Message, fn lua.LValue) func(actor.Values) (actor.Values, error) {
	return func(values actor.Values) (actor.Values, error) {
		results, err := b.decoder.Decode(nil, values)
		if err == nil {
			results, err = b.vm.Call(fn, results...)
		}
		if err != nil {
			return actor.Values{}, b.hookFailed(actor.Raised, "msg.reply", err)
		}
		return b.encodeResults(m.To, m.Method, results)
	}
}
