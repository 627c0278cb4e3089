package luaapp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/luat-go/luat-go/actor"
	lua "github.com/yuin/gopher-lua"
)

// converter runs the migrations of shared maps for all of an app's actors. It has a Lua state of its own, in which
// only the top level has run. So a migration has no effects, never waits, and gives the same in each actor.
type converter struct {
	app *App

	mu     sync.Mutex
	copy   *App          // loaded by LoadConverter, or else on first use
	limit  time.Duration // of a turn; zero means that of the app's dependencies
	closed bool
}

type direction bool

const (
	upward   direction = true
	downward direction = false
)

// convert runs one function of the map's migration at index. Both values are messages of one value.
func (c *converter) convert(name string, index int, way direction, value string) (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.load(context.Background()); err != nil {
		return "", err
	}
	var fn *lua.LFunction
	if schema := c.copy.Schemas[name]; index < len(schema) {
		fn = schema[index].down
		if way == upward {
			fn = schema[index].up
		}
	}
	if fn == nil {
		return "", errors.New("the top level gives other migrations each time that it runs; write them as constants")
	}
	s := c.copy.main
	args, err := s.decoder.Decode(nil, actor.Values{Data: []byte(value)})
	if err != nil {
		return "", err
	}
	results, err := c.call(fn, args)
	if err != nil {
		return "", err
	}
	if first(results) == lua.LNil {
		return "", errors.New("it returns nothing; return the converted value")
	}
	converted, fault := s.encoder.Encode(results[0])
	if fault != nil {
		return "", errors.New(fault.Describe("its result"))
	}
	return string(converted.Data), nil
}

// LoadConverter prepares the migrations of shared maps, for turns of at most turnLimit.
// Otherwise the first turn that needs one also has to run the top level.
func (app *App) LoadConverter(ctx context.Context, turnLimit time.Duration) error {
	if len(app.Schemas) == 0 {
		return nil
	}
	c := &app.converter
	c.mu.Lock()
	defer c.mu.Unlock()
	c.limit = turnLimit
	return c.load(ctx)
}

func (c *converter) load(ctx context.Context) (err error) {
	if c.closed {
		return actor.ErrEnded
	}
	if c.copy == nil {
		deps := c.app.deps
		deps.Stdout = io.Discard
		c.copy, err = Load(ctx, c.app.program, deps)
	}
	return err
}

// call gives fn half a turn, so that the turn which asked gets the error.
func (c *converter) call(fn *lua.LFunction, args []lua.LValue) ([]lua.LValue, error) {
	vm, limit, interrupted := c.copy.main.vm, cmp.Or(c.limit, c.app.deps.TurnLimit)/2, make(chan struct{})
	stop := c.app.deps.Clock.AfterFunc(limit, func() {
		vm.Interrupt(fmt.Errorf("it did not finish within %v", limit))
		vm.Abandon() // wakes it if it waits for a pipe or device
		close(interrupted)
	})
	results, err := vm.Call(fn, args...)
	if !stop() {
		<-interrupted
		vm.Resume()
	}
	return results, err
}

func (c *converter) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	if c.copy != nil {
		c.copy.Discard()
	}
}
