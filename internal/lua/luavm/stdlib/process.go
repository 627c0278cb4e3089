package stdlib

import (
	"os"
	"os/exec"
	"slices"
	"time"

	lua "github.com/yuin/gopher-lua"
)

// child is a shell that Lua started.
type child struct {
	cmd  *exec.Cmd
	done chan struct{}
}

func (lib *Library) shell(command string) *exec.Cmd {
	cmd := shellCommand(command)
	cmd.Stdout, cmd.Stderr = lib.host.Stdout, os.Stderr
	cmd.WaitDelay = 100 * time.Millisecond // a background job may keep the output open
	return cmd
}

func (lib *Library) start(cmd *exec.Cmd) (*child, error) {
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	c := &child{cmd, make(chan struct{})}
	go func() {
		defer close(c.done)
		_ = cmd.Wait() // the status is in ProcessState
	}()
	lib.children = append(slices.DeleteFunc(lib.children, (*child).ended), c)
	return c, nil
}

func (c *child) ended() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

func (c *child) wait() { <-c.done }

func (c *child) kill() {
	if !c.ended() {
		killTree(c.cmd.Process)
	}
}

func (lib *Library) execute(L *lua.LState) int {
	if L.Get(1) == lua.LNil {
		return push(L, lua.LNumber(1)) // there is a shell
	}
	command := checkString(L, 1)
	lib.host.Effect(L, "os.execute")
	c, err := lib.start(lib.shell(command))
	if err != nil {
		return push(L, lua.LNumber(-1))
	}
	lib.m.Block(c.wait, c.kill)
	return push(L, lua.LNumber(systemStatus(c.cmd.ProcessState)))
}

func (lib *Library) popen(L *lua.LState) int {
	command, mode := checkString(L, 1), optString(L, 2, "r")
	if mode != "r" && mode != "w" {
		argError(L, 2, "invalid mode")
	}
	lib.host.Effect(L, "io.popen")
	ours, theirs, err := os.Pipe()
	if err != nil {
		return outcome(L, err, command)
	}
	cmd := lib.shell(command)
	if mode == "r" {
		cmd.Stdout = theirs
	} else {
		ours, theirs = theirs, ours
		cmd.Stdin = theirs
	}
	c, err := lib.start(cmd)
	if theirs.Close(); err != nil {
		ours.Close()
		return outcome(L, err, command)
	}
	return push(L, lib.wrapFile(&file{handle: ours, child: c}))
}
