package stdlib

import (
	"io"
	"os"
	"os/exec"
	"slices"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/lua/procgroup"
)

// shellDescriptors are those of a running command: its process, and the pipes of its output and errors.
const shellDescriptors = 3

// child is a shell that Lua started.
type child struct {
	cmd  *exec.Cmd
	done <-chan struct{}
}

// shell runs the commands of os.execute and io.popen.
type shell struct {
	m        *engine.Machine
	host     Host
	handles  *handles
	children []*child
}

// start gives the command no input if stdin is nil.
func (s *shell) start(L *lua.LState, builtin, command string, stdin io.Reader, stdout io.Writer) (*child, error) {
	release := s.handles.take(L, builtin, shellDescriptors)
	cmd := shellCommand(command)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, s.host.Stderr
	cmd.WaitDelay = 100 * time.Millisecond // a background job may keep the output open
	exited, err := procgroup.Start(cmd, release)
	if err != nil {
		return nil, err
	}
	c := &child{cmd, exited}
	s.children = append(slices.DeleteFunc(s.children, (*child).ended), c)
	return c, nil
}

// close kills the commands that still run, and waits until what they held is free.
func (s *shell) close() {
	running := slices.DeleteFunc(s.children, (*child).ended)
	for _, c := range running {
		c.kill()
	}
	deadline := time.Now().Add(procgroup.KillTime)
	for _, c := range running {
		select {
		case <-c.done:
			procgroup.Await(c.cmd.Process, deadline)
		case <-time.After(time.Until(deadline)):
		}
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
		procgroup.Kill(c.cmd.Process)
	}
}

// mayRun raises an error where commands are refused.
func (s *shell) mayRun(L *lua.LState, builtin string) bool {
	s.host.Effect(L, builtin)
	runs, err := s.host.OS.MayRun()
	if err != nil {
		fail(L, "%s: %v", builtin, err)
	}
	return runs
}

func (s *shell) execute(L *lua.LState) int {
	if L.Get(1) == lua.LNil { // it asks whether there is a shell
		if _, err := s.host.OS.MayRun(); err != nil {
			return push(L, lua.LNumber(0))
		}
		return push(L, lua.LNumber(1))
	}
	command := checkString(L, 1)
	if !s.mayRun(L, "os.execute") {
		return push(L, lua.LNumber(0))
	}
	c, err := s.start(L, "os.execute", command, nil, s.host.Stdout)
	if err != nil {
		return push(L, lua.LNumber(-1))
	}
	s.m.Block(c.wait, c.kill)
	return push(L, lua.LNumber(systemStatus(c.cmd.ProcessState)))
}

// pipe returns a file that reads the command's output in mode "r", and else writes its input.
func (s *shell) pipe(L *lua.LState, command, mode string) (*file, error) {
	const builtin = "io.popen"
	f, runs := new(file), s.mayRun(L, builtin)
	var err error
	f.handle, err = s.handles.create(L, builtin, func() (*os.File, error) {
		if !runs {
			return os.OpenFile(os.DevNull, openFlags[mode], 0)
		}
		ours, theirs, err := os.Pipe()
		if err != nil {
			return nil, err
		}
		stdin, stdout := io.Reader(nil), io.Writer(theirs)
		if mode == "w" {
			ours, theirs = theirs, ours
			stdin, stdout = theirs, s.host.Stdout
		}
		defer func() {
			theirs.Close()
			if f.child == nil {
				ours.Close()
			}
		}()
		f.child, err = s.start(L, builtin, command, stdin, stdout)
		return ours, err
	})
	return f, err
}

func (lib *ioLib) popen(L *lua.LState) int {
	command, mode := checkString(L, 1), optString(L, 2, "r")
	if mode != "r" && mode != "w" {
		argError(L, 2, "invalid mode")
	}
	f, err := lib.programs.pipe(L, command, mode)
	if err != nil {
		return outcome(L, err, command)
	}
	return push(L, lib.wrapFile(f))
}
