// Package exec is luat.exec, which runs programs.
package exec

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

type binding struct{ *hostlib.Binding }

// Open returns luat.exec.
func Open(base *hostlib.Binding) lua.LValue {
	b := binding{base}
	return hostlib.Functions{"run": b.run, "start": b.start}.Table(b.L)
}

func (b binding) run(L *lua.LState) int {
	const fn = "luat.exec.run"
	command, o := readCommand(L, fn, "stdin", "env", "dir", "timeout")
	stdin, timeout := o.Text("stdin"), o.Seconds("timeout", 0)
	b.Effect(L, fn)
	c := newChild(b.Binding, command, L.ToTable(1))
	var overflowed atomic.Bool
	stdout := capture{full: func() { overflowed.Store(true); c.End() }}
	stderr := stdout
	c.stdio = hostlib.Stdio{Out: &stdout, Err: &stderr}
	if stdin != "" {
		c.stdio.In = strings.NewReader(stdin)
	}
	hostlib.Check(L, fn, b.Version.Hold(c))
	defer c.End()
	late := false
	b.Wait(L, func(ctx context.Context) {
		if timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = clock.WithTimeout(ctx, b.Clock, timeout)
			defer cancel()
		}
		late = !hostlib.Await(ctx, c.Done())
	})
	if late {
		hostlib.Fail(L, fn, "%q did not end within the timeout of %v, and was stopped", command.Args[0], timeout)
	}
	hostlib.Check(L, fn, c.startErr)
	if overflowed.Load() {
		hostlib.Fail(L, fn, "%q wrote more than the limit of %d MiB, and was stopped; have it write to a file", command.Args[0], maxOutput>>20)
	}
	return luavm.Push(L, luavm.Record(L, map[string]lua.LValue{
		"code": lua.LNumber(c.code), "stdout": lua.LString(stdout.Unread()), "stderr": lua.LString(stderr.Unread()),
	}))
}

func (b binding) start(L *lua.LState) int {
	const fn = "luat.exec.start"
	command, o := readCommand(L, fn, "restart", "keep", "pipe", "env", "dir")
	command.Background, command.Restart, command.Pipe = true, o.Flag("restart"), o.Flag("pipe")
	command.Keep = string(luavm.Option[lua.LString](o, "keep", `a name, such as "player"`))
	b.Effect(L, fn)
	if command.Pipe && !b.IsMain() {
		command.Keep = ""
	}
	c := newChild(b.Binding, command, L.ToTable(1))
	c.stdio = hostlib.Stdio{Out: b.Stdout, Err: &lineLogger{logger: b.Logger, program: command.Args[0]}}
	if command.Pipe {
		new(pipe).connect(c)
	}
	c, err := c.launch(b.Version)
	hostlib.Check(L, fn, err)
	b.Wait(L, func(ctx context.Context) { hostlib.Await(ctx, c.started) })
	hostlib.Check(L, fn, c.startErr)
	return luavm.Push(L, b.handle(L, c))
}

func (b binding) handle(L *lua.LState, c *child) lua.LValue {
	label := "process " + c.command.Args[0]
	methods := hostlib.Functions{
		"cancel": func(*lua.LState) int { c.End(); return 0 },
		"wait": func(L *lua.LState) int {
			c.hurry()
			b.Wait(L, func(ctx context.Context) { hostlib.Await(ctx, c.Done()) })
			return luavm.Push(L, lua.LNumber(c.code))
		},
	}
	fields := hostlib.Fields{"pid": func() lua.LValue {
		if pid := c.pid.Load(); pid != hostlib.NoProcess {
			return lua.LNumber(pid)
		}
		return lua.LNil
	}}
	if c.pipe == nil {
		return hostlib.Handle(L, label, nil, methods, fields)
	}
	methods["close"] = func(*lua.LState) int { c.pipe.closeStdin(c.ctx); return 0 }
	return b.StreamHandle(label, &c.pipe.Stream, methods, fields)
}

func readCommand(L *lua.LState, fn string, known ...string) (hostlib.Command, luavm.OptionTable) {
	t := luavm.Argument[*lua.LTable](L, fn, 1, `a table such as {"ls", "-l"}`)
	count := 1
	luavm.Each(t, func(key, _ lua.LValue) bool {
		if luavm.IsIndex(key, 1<<20) {
			count = max(count, int(key.(lua.LNumber)))
		}
		return true
	})
	o := luavm.OptionsOf(L, fn, t, count, known...)
	text := func(what string, value lua.LValue) string {
		text, ok := luavm.ExactText(value)
		if !ok || strings.Contains(text, "\x00") {
			hostlib.Check(L, fn, luavm.Unwanted(what, value, "a number, or a string without zero bytes"))
		}
		return text
	}
	command := hostlib.Command{Dir: o.Text("dir")}
	if program, _ := luavm.ExactText(luavm.At(t, 1)); program == "" {
		hostlib.Check(L, fn, luavm.Unwanted("item 1", luavm.At(t, 1), "the name or path of a program"))
	}
	for i := 1; i <= count; i++ {
		command.Args = append(command.Args, text(fmt.Sprint("item ", i), luavm.At(t, i)))
	}
	o.Each("env", "a table of names and values", func(key, value lua.LValue) {
		name, _ := key.(lua.LString)
		if name == "" || strings.ContainsAny(string(name), "=\x00") {
			o.RefusePart("env", "a key of env", key, `a name such as "LANG"`)
		}
		command.Env = append(command.Env, string(name)+"="+text("env."+string(name), value))
	})
	slices.Sort(command.Env)
	return command, o
}
