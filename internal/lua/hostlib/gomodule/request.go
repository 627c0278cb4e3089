package gomodule

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/luat-go/luat-go/actor"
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

	result  reflect.Value
	plan    *plan
	failure error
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
	// As in a message, only an empty list needs the mark.
	c.copier.lists = slices.DeleteFunc(c.copier.lists, func(list *lua.LTable) bool { return luavm.Len(list) > 0 })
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

// Pack implements actor.Payload.
func (c *Call) Pack() (actor.Values, error) { return c.copier.pack(c.args) }

// Size implements actor.Payload. The caller waits, and holds the memory either way.
func (*Call) Size() int { return 0 }

// Arguments appends the arguments to list, for the Lua state that has this null and this mark.
func (c *Call) Arguments(list []lua.LValue, null lua.LValue, mark *luaval.ArrayMark) []lua.LValue {
	c.copier.adopt(null, mark)
	return append(list, c.args...)
}

// Take copies the handler's results in its turn. It reports false if the caller wants them as a message.
func (c *Call) Take(results []lua.LValue) bool {
	if c.plan != nil {
		c.failure = c.store(results)
	}
	return c.plan != nil
}

// Finish returns the call's error, given that of its answer. It unwraps to the Go errors that Lua has passed on.
func (c *Call) Finish(err error) error {
	if err == nil {
		err = c.failure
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
