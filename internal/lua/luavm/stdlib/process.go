package stdlib

import (
	"io"
	"os"
	"os/exec"
	"slices"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// child is a shell that Lua started.
type child struct {
	cmd  *exec.Cmd
	done chan struct{}
}

// shell runs the commands of os.execute and io.popen.
type shell struct {
	m        *engine.Machine
	host     Host
	children []*child
}

// start gives the command no input if stdin is nil.
func (s *shell) start(command string, stdin io.Reader, stdout io.Writer) (*child, error) {
	cmd := shellCommand(command)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, os.Stderr
	cmd.WaitDelay = 100 * time.Millisecond // a background job may keep the output open
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	c := &child{cmd, make(chan struct{})}
	go func() {
		defer close(c.done)
		_ = cmd.Wait() // the status is in ProcessState
	}()
	s.children = append(slices.DeleteFunc(s.children, (*child).ended), c)
	return c, nil
}

func (s *shell) close() {
	for _, c := range s.children {
		c.kill()
		c.wait()
	}
	s.children = nil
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

func (s *shell) execute(L *lua.LState) int {
	if L.Get(1) == lua.LNil {
		return push(L, lua.LNumber(1)) // there is a shell
	}
	command := checkString(L, 1)
	s.host.Effect(L, "os.execute")
	if !s.host.OS.MayRun(command) {
		return push(L, lua.LNumber(0))
	}
	c, err := s.start(command, nil, s.host.Stdout)
	if err != nil {
		return push(L, lua.LNumber(-1))
	}
	s.m.Block(c.wait, c.kill)
	return push(L, lua.LNumber(systemStatus(c.cmd.ProcessState)))
}

// pipe returns a file that reads the command's output in mode "r", and else writes its input.
func (s *shell) pipe(command, mode string) (*file, error) {
	if !s.host.OS.MayRun(command) {
		handle, err := os.OpenFile(os.DevNull, openFlags[mode], 0)
		return &file{handle: handle}, err
	}
	ours, theirs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	var c *child
	if mode == "r" {
		c, err = s.start(command, nil, theirs)
	} else {
		ours, theirs = theirs, ours
		c, err = s.start(command, theirs, s.host.Stdout)
	}
	theirs.Close()
	if err != nil {
		ours.Close()
	}
	return &file{handle: ours, child: c}, err
}

func (lib *ioLib) popen(L *lua.LState) int {
	command, mode := checkString(L, 1), optString(L, 2, "r")
	if mode != "r" && mode != "w" {
		argError(L, 2, "invalid mode")
	}
	lib.host.Effect(L, "io.popen")
	f, err := lib.programs.pipe(command, mode)
	if err != nil {
		return outcome(L, err, command)
	}
	return push(L, lib.wrapFile(f))
}
