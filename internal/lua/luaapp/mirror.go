package luaapp

import (
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const maxArguments = 10_000

// visit is a message's stay in one mirror.
type visit struct {
	message *actor.Message
	over    bool
}

func (s *state) mirror(L *lua.LState) int {
	s.Effect(L, "luat.mirror")
	o := optionsAt(L, "luat.mirror", 1, "a table with send, receive or both", "send", "receive")
	mirror := actor.Mirror{Send: s.interceptor("send", o.callback("send")), Receive: s.interceptor("receive", o.callback("receive"))}
	return luavm.Push(L, s.handle("uninstall", s.actor.Install(mirror)))
}

func (s *state) interceptor(side string, fn *lua.LFunction) func(*actor.Message) error {
	if fn == nil {
		return nil
	}
	what := "a mirror's " + side
	return func(m *actor.Message) error {
		table, err := s.messageTable(m)
		if err != nil {
			return err
		}
		this := &visit{message: m}
		table.Metatable = s.record(fields{"visit": s.userdata(this, nil), "__index": s.class("message", func() fields {
			return fields{"reject": s.function(s.reject)}
		})})
		pass := s.function(func(L *lua.LState) int { return s.pass(L, this, table) })
		if _, err = s.vm.Call(fn, table, pass); err != nil {
			return s.hookFailed(actor.Rejected, what, err)
		}
		if !this.over && side == "send" {
			// A swap would send it as it is now.
			return s.readMessage(table, m)
		}
		return nil
	}
}

func visitOf(value lua.LValue) (*visit, bool) {
	if table, ok := value.(*lua.LTable); ok {
		if meta, ok := table.Metatable.(*lua.LTable); ok {
			return luavm.Held[*visit](meta.RawGetString("visit"))
		}
	}
	return nil, false
}

// pass takes any message that a mirror holds, or a new table that stands for this one.
func (s *state) pass(L *lua.LState, this *visit, table *lua.LTable) int {
	if L.GetTop() > 0 {
		table = luavm.Argument[*lua.LTable](L, "pass", 1, "a message")
	}
	if other, ok := visitOf(table); ok {
		this = other
	}
	if this.over {
		L.RaiseError("pass: this message has been passed or rejected already")
	}
	if err := s.readMessage(table, this.message); err != nil {
		L.RaiseError("pass: %v", err)
	}
	this.over = true
	if err := s.park(L, this.message.Pass); err != nil {
		L.RaiseError("pass: %v", err)
	}
	return 0
}

func (s *state) reject(L *lua.LState) int {
	this, ok := visitOf(L.Get(1))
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

func (s *state) messageTable(m *actor.Message) (*lua.LTable, error) {
	values, badArgs := s.decoder.Decode(nil, m.Args)
	meta, badMeta := s.decoder.Decode(nil, m.Meta)
	if err := errors.Join(badArgs, badMeta); err != nil {
		return nil, fmt.Errorf("the message %s.%s: %w", m.To, m.Method, err)
	}
	args := s.list(values)
	luavm.Set(args, lua.LString("n"), lua.LNumber(len(values)))
	message := fields{
		"to": lua.LString(m.To), "method": lua.LString(m.Method), "args": args, "meta": first(meta),
		"from": s.record(fields{"id": lua.LString(m.From.ID), "name": lua.LString(m.From.Name)}),
	}
	if message["meta"] == lua.LNil {
		message["meta"] = s.Table(0, 0)
	}
	if !m.Rules.Unversioned {
		message["version"] = s.Version(m.Version)
	}
	return s.record(message), nil
}

// readMessage copies Lua's edits into m. A field that the table lacks stays as it was.
func (s *state) readMessage(table *lua.LTable, m *actor.Message) error {
	for name, into := range map[string]*string{"to": &m.To, "method": &m.Method} {
		if value := table.RawGetString(name); value.Type() == lua.LTString {
			*into = value.String()
		} else if value != lua.LNil {
			return fmt.Errorf("msg.%s is %s, wanted a string", name, luavm.Describe(value))
		}
	}
	if err := s.readArguments(table.RawGetString("args"), m); err != nil {
		return err
	}
	if meta := table.RawGetString("meta"); meta != lua.LNil {
		encoded, fault := s.encoder.Encode(meta)
		if fault != nil {
			return errors.New(fault.Describe("msg.meta"))
		}
		m.Meta = encoded
	}
	return nil
}

func (s *state) readArguments(value lua.LValue, m *actor.Message) error {
	args, ok := value.(*lua.LTable)
	if !ok {
		if value != lua.LNil {
			return fmt.Errorf("msg.args is %s, wanted a list", luavm.Describe(value))
		}
		return nil
	}
	// Lua may have added arguments without counting them.
	count, _ := args.RawGetString("n").(lua.LNumber)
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
	encoded, fault := s.encoder.Encode(values...)
	if fault != nil {
		return errors.New(describeFault(fault, "argument"))
	}
	m.Args = encoded
	return nil
}

// translate is the version mirror's call of updateMessage.
func (app *App) translate(m *actor.Message) error {
	s := app.main
	table, err := s.messageTable(m)
	if err != nil {
		return err
	}
	var refusal *actor.Error
	table.Metatable = s.record(fields{"__index": s.functions(methods{"reject": func(L *lua.LState) int {
		refusal = &actor.Error{Kind: actor.Rejected, Message: luavm.ToString(L, L.Get(2))}
		return 0
	}})})
	var results []lua.LValue
	s.as(translating, func() { results, err = s.vm.Call(app.hooks.updateMessage, app.self, table) })
	if refusal != nil {
		return refusal
	}
	if err == nil {
		reply := table.RawGetString("reply")
		if returned, ok := first(results).(*lua.LTable); ok {
			if table = returned; returned.RawGetString("reply") != lua.LNil {
				reply = returned.RawGetString("reply")
			}
		}
		if err = s.readMessage(table, m); reply != lua.LNil && m.Awaited() {
			m.Reply = s.replyTranslator(m, reply)
		}
	}
	if err != nil {
		return s.hookFailed(actor.Incompatible, "updateMessage", err)
	}
	return nil
}

func (s *state) replyTranslator(m *actor.Message, fn lua.LValue) func(actor.Values) (actor.Values, error) {
	return func(values actor.Values) (actor.Values, error) {
		results, err := s.decoder.Decode(nil, values)
		if err == nil {
			results, err = s.vm.Call(fn, results...)
		}
		if err != nil {
			return actor.Values{}, s.hookFailed(actor.Raised, "msg.reply", err)
		}
		return s.encodeResults(m.To, m.Method, results)
	}
}
