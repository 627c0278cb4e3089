package spec

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"golang.org/x/sys/unix"
)

// chatty is an extra of tally that writes to the console in each way that an app can.
var chatty = onStart(`
	local line = (" reading"):rep(30)
	luat.export("chatty", {
	  chat = function()
	    for i = 1, 500 do print("print " .. i .. line); io.write("write ", i, line, "\n"); luat.log.info("log " .. i .. line) end
	    for i = 1, 500 do io.stderr:write("stderr ", i, line, "\n") end
	    os.execute("seq -f 'shell %g' 500; seq -f 'grumble %g' 500 >&2")
	    luat.exec.start { "sh", "-c", "seq -f 'child %g' 500; seq -f 'complaint %g' 500 >&2" }
	  end,
	  exit = function() luat.after(0, function() os.exit(7) end) end,
	})`)

func fullPipe(t *testing.T) *os.File {
	unread, pipe, err := os.Pipe()
	rig.Must(t, err)
	t.Cleanup(func() { unread.Close() })
	size, err := unix.FcntlInt(pipe.Fd(), unix.F_GETPIPE_SZ, 0)
	rig.Must(t, err)
	_, err = pipe.Write(make([]byte, size))
	rig.Must(t, err)
	return pipe
}

func closedPipe(t *testing.T) *os.File {
	gone, pipe, err := os.Pipe()
	rig.Must(t, err)
	gone.Close()
	return pipe
}

// stoppedTerminal returns a terminal on which Ctrl-S has been pressed.
func stoppedTerminal(t *testing.T) *os.File {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	rig.Must(t, err)
	t.Cleanup(func() { keyboard.Close() })
	rig.Must(t, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(keyboard.Fd()), unix.TIOCGPTN)
	rig.Must(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	rig.Must(t, err)
	_, err = keyboard.WriteString("\x13")
	rig.Must(t, err)
	return terminal
}

// runOnConsole starts a chatty node whose stdout and stderr are console. exited waits for its exit code.
func runOnConsole(t *testing.T, m *rig.Machine, console *os.File) (node *exec.Cmd, exited func() int) {
	defer console.Close()
	node = m.Luat("run", "--name", m.Name, "--listen", m.IP+":0", "--metrics", m.IP+":0", m.Write("app.lua", tally("1.0.0", chatty)))
	node.Stdout, node.Stderr = console, console
	rig.Must(t, node.Start())
	ended, end := context.WithCancel(context.Background())
	go func() { _ = node.Wait(); end() }()
	t.Cleanup(func() { _ = node.Process.Kill(); <-ended.Done() })
	m.AwaitVersion("1.0.0", m.Name)
	return node, func() int {
		rig.Await(t, "the node to end", func() bool { return ended.Err() != nil })
		return node.ProcessState.ExitCode()
	}
}

func TestANodeWhoseConsoleNobodyReadsServesUpdatesAndStops(t *testing.T) {
	t.Parallel()
	for name, console := range map[string]func(*testing.T) *os.File{"a full pipe": fullPipe, "a closed pipe": closedPipe, "Ctrl-S": stoppedTerminal} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			pi := rig.New(t).Machine("pi")
			node, exited := runOnConsole(t, pi, console(t))

			pi.Call("pi", "chatty.chat")
			var log string
			rig.Await(t, "the child's last line in the log", func() bool {
				log = pi.Do("logs")
				return strings.Contains(log, "child 500") && strings.Contains(log, "complaint 500")
			})
			mentions(t, log, "print 500", "write 500", "log 500", "shell 500", "stderr 500", "grumble 500",
				"dropping lines from stderr", "dropping lines from stdout", "dropping lines from the console's log")
			same(t, "the version", publishFrom(t, pi, tally("1.1.0", chatty)).Node("pi").Version, "1.1.0")

			rig.Must(t, node.Process.Signal(syscall.SIGTERM))
			same(t, "the exit code", exited(), 0)
		})
	}
}

func TestANodeWhoseConsoleNobodyReadsExitsWithItsAppsCode(t *testing.T) {
	t.Parallel()
	pi := rig.New(t).Machine("pi")
	_, exited := runOnConsole(t, pi, fullPipe(t))
	pi.Try("call", "chatty.exit") // the answer may not get out
	same(t, "the exit code", exited(), 7)
}
