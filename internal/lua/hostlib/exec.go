package hostlib

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const maxOutput = 16 << 20

func (b *binding) execRun(L *lua.LState) int {
	const fn = "luat.exec.run"
	cmd, o := readCommand(L, fn, "stdin", "env", "dir", "timeout")
	stdin, timeout := o.text("stdin"), o.seconds("timeout", 0)
	var stdout, stderr capture
	code := 0
	if b.actor.Effect(L, fn) {
		c := b.newChild(cmd)
		defer c.stop()
		stdout.full, stderr.full = c.stop, c.stop
		c.streams = streams{stdout: &stdout, stderr: &stderr}
		if stdin != "" {
			c.streams.stdin = strings.NewReader(stdin)
		}
		_, err := b.host.launch(c)
		check(L, fn, err)
		late := false
		b.actor.Wait(L, func(ctx context.Context) {
			if timeout > 0 {
				var cancel context.CancelFunc
				ctx, cancel = clock.WithTimeout(ctx, b.host.config.Clock, timeout)
				defer cancel()
			}
			late = !await(ctx, c.done)
		})
		if late {
			fail(L, fn, "%q did not end within the timeout of %v, and was stopped", cmd.args[0], timeout)
		}
		check(L, fn, c.startErr)
		if stdout.overflowed || stderr.overflowed {
			fail(L, fn, "%q wrote more than the limit of %d MiB, and was stopped; have it write to a file", cmd.args[0], maxOutput>>20)
		}
		code = c.code
	}
	t := L.CreateTable(0, 3)
	setField(t, "code", lua.LNumber(code))
	setField(t, "stdout", lua.LString(stdout.text.String()))
	setField(t, "stderr", lua.LString(stderr.text.String()))
	return luavm.Push(L, t)
}

func (b *binding) execStart(L *lua.LState) int {
	const fn = "luat.exec.start"
	cmd, o := readCommand(L, fn, "restart", "keep", "env", "dir")
	restart := bool(option[lua.LBool](o, "restart", "true or false"))
	keep := string(option[lua.LString](o, "keep", `a name, such as "player"`))
	if !b.actor.Effect(L, fn) {
		wait := func(L *lua.LState) int { return luavm.Push(L, lua.LNumber(0)) }
		return luavm.Push(L, b.processHandle(cmd, doNothing, wait, func() lua.LValue { return lua.LNumber(0) }))
	}
	c := b.newChild(cmd)
	c.keep, c.restart = keep, restart
	c.streams = streams{stdout: b.host.config.Stdout, stderr: &lineLogger{logger: b.host.config.Logger, program: cmd.args[0]}}
	c, err := b.host.launch(c)
	check(L, fn, err)
	b.actor.Wait(L, func(ctx context.Context) { await(ctx, c.started) })
	check(L, fn, c.startErr)

	cancel := func(*lua.LState) int { c.stop(); return 0 }
	wait := func(L *lua.LState) int {
		b.actor.Wait(L, func(ctx context.Context) { await(ctx, c.done) })
		return luavm.Push(L, lua.LNumber(c.code))
	}
	return luavm.Push(L, b.processHandle(cmd, cancel, wait, func() lua.LValue {
		if pid := c.pid.Load(); pid != 0 {
			return lua.LNumber(pid)
		}
		return lua.LNil
	}))
}

func (b *binding) processHandle(cmd command, cancel, wait lua.LGFunction, pid func() lua.LValue) lua.LValue {
	return b.handle("process "+cmd.args[0], nil, functions{"cancel": cancel, "wait": wait}, func(name string) lua.LValue {
		if name == "pid" {
			return pid()
		}
		return lua.LNil
	})
}

// await reports whether done closed before ctx ended.
func await(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return false
	}
}

func readCommand(L *lua.LState, fn string, known ...string) (command, options) {
	t := luavm.Argument[*lua.LTable](L, fn, 1, `a table such as {"ls", "-l"}`)
	count := 1
	luavm.Each(t, func(key, _ lua.LValue) bool {
		if isIndex(key, 1<<20) {
			count = max(count, int(key.(lua.LNumber)))
		}
		return true
	})
	o := readOptions(L, fn, t, count, known...)
	cmd := command{dir: o.text("dir"), env: readEnv(o)}
	for i := 1; i <= count; i++ {
		text, ok := scalarText(luavm.At(t, i))
		if i == 1 && text == "" {
			check(L, fn, unwanted("item 1", luavm.At(t, i), "the name or path of a program"))
		}
		if !ok || strings.Contains(text, "\x00") {
			check(L, fn, unwanted(fmt.Sprint("item ", i), luavm.At(t, i), "a number, or a string without zero bytes"))
		}
		cmd.args = append(cmd.args, text)
	}
	return cmd, o
}

func readEnv(o options) (env []string) {
	t := option[*lua.LTable](o, "env", "a table of names and values")
	if t == nil {
		return nil
	}
	luavm.Each(t, func(key, value lua.LValue) bool {
		name, _ := key.(lua.LString)
		if name == "" || strings.ContainsAny(string(name), "=\x00") {
			check(o.state, o.fn, unwanted("a key of env", key, `a name such as "LANG"`))
		}
		text, ok := scalarText(value)
		if !ok || strings.Contains(text, "\x00") {
			check(o.state, o.fn, unwanted("env."+string(name), value, "a number, or a string without zero bytes"))
		}
		env = append(env, string(name)+"="+text)
		return true
	})
	slices.Sort(env)
	return env
}
