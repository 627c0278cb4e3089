package gomodule

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Call is one call from Go into Lua. It is also the context to make that call with.
type Call struct {
	context.Context
	target string
	trail  trail

	copier toLua
	args   []lua.LValue
	room   [2]lua.LValue

	result reflect.Value
	plan   *plan
}

// NewCall copies args. The first result will go where result points, unless that is nil.
func NewCall(ctx context.Context, target string, args []any, result any) (_ *Call, err error) {
	c := &Call{Context: ctx, target: target}
	if result != nil {
		c.result = reflect.ValueOf(result).Elem()
		c.plan = planOf(c.result.Type())
		if c.plan.unreadable != nil {
			return nil, fmt.Errorf("the result needs a %v, which Lua cannot give", c.plan.unreadable)
		}
	}
	c.args, err = c.copier.arguments(c.room[:0], args)
	for _, passed := range c.copier.errors {
		c.trail.add(passed.Error(), passed)
	}
	return c, err
}

// Value implements context.Context.
func (c *Call) Value(key any) any {
	if key == (trailKey{}) {
		return &c.trail
	}
	return c.Context.Value(key)
}

// Pack returns the arguments as a message.
func (c *Call) Pack() (actor.Values, error) { return c.copier.pack(c.args) }

// Finish takes the call's answer. Its error unwraps to the Go errors that Lua has passed on.
func (c *Call) Finish(answer actor.Values, err error) error {
	if err == nil && c.plan != nil {
		decoder := luaval.Decoder{Maker: bareMaker{}}
		var results []lua.LValue
		results, err = decoder.Decode(nil, answer)
		if err == nil {
			err = c.store(results)
		}
	}
	if failure, ok := errors.AsType[*actor.Error](err); ok {
		return c.trail.explain(err, failure.Message)
	}
	return err
}

func (c *Call) store(results []lua.LValue) error {
	result := lua.LNil
	if len(results) > 0 {
		result = results[0]
	}
	if result == lua.LNil && len(results) > 1 && results[1] != lua.LNil {
		return &actor.Error{Kind: actor.Raised, Message: reason(results[1])}
	}
	copier := fromLua{trail: func() *trail { return &c.trail }}
	if problem := copier.store(c.plan, c.result, result); problem != nil {
		return problem.In(c.target + ": result")
	}
	return nil
}

// reason returns the text of what a function gave after nil. A failed future's error is a table with a message.
func reason(why lua.LValue) string {
	if table, ok := why.(*lua.LTable); ok && luavm.Field(table, "message") != lua.LNil {
		why = luavm.Field(table, "message")
	}
	if text, ok := luavm.ExactText(why); ok {
		return text
	}
	return "it returned nil and " + luavm.Describe(why)
}

// bareMaker makes values that belong to no Lua state.
type bareMaker struct{}

func held(value any) lua.LValue { return &lua.LUserData{Value: value, Metatable: lua.LNil} }

func (bareMaker) Table(int, int) *lua.LTable        { return luaval.NewTable() }
func (bareMaker) Ref(ref actor.Ref) lua.LValue      { return held(ref) }
func (bareMaker) Export(string, string) actor.Ref   { return actor.Ref{} }
func (bareMaker) Version(v crdt.Version) lua.LValue { return held(v) }
func (bareMaker) Shared(s luaval.Shared) lua.LValue { return held(s) }
func (bareMaker) Null() lua.LValue                  { return held(luaval.Null{}) }
