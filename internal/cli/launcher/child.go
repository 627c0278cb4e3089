package launcher

import (
	"errors"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/wire"
)

// A launcher starts a binary with its own arguments, with childVariable set to the number of this protocol, and with
// two pipes. The node answers each brief with a report, sends a last one as it ends, and stops when the briefs end.
// The node may be years younger than its launcher, so both records may only gain fields.
const (
	childVariable, protocolFormat = "LUAT_LAUNCHER", "1"
	briefsFD, reportsFD           = 3, 4

	// stopLimit is more than the longest clean stop.
	stopLimit = 45 * time.Second
)

type brief struct {
	Loan   home.Loan     `msgpack:"Loan"`
	State  upgrade.State `msgpack:"State"`
	Port   int           `msgpack:"Port"`
	OnCopy bool          `msgpack:"OnCopy"`
}

type report struct {
	Health upgrade.Health `msgpack:"Health"`
	Port   int            `msgpack:"Port"`
	// The last report has Switch, Stopped if a signal or the app has stopped the node, or else Error.
	Last    bool            `msgpack:"Last"`
	Switch  *upgrade.Switch `msgpack:"Switch"`
	Stopped bool            `msgpack:"Stopped"`
	Error   string          `msgpack:"Error"`
}

// child is a node in another process.
type child struct {
	command *exec.Cmd
	briefs  *os.File
	// reports closes when the node has no more to say. Then last is set.
	reports chan report
	last    report
	exited  chan struct{}
}

func startChild(path string) (*child, error) {
	theirBriefs, briefs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirBriefs.Close()
	reports, theirReports, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, briefs.Close())
	}
	defer theirReports.Close()
	c := &child{briefs: briefs, reports: make(chan report), exited: make(chan struct{}), command: &exec.Cmd{
		Path: path, Args: os.Args, Env: append(os.Environ(), childVariable+"="+protocolFormat), SysProcAttr: dieWithParent(),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr, ExtraFiles: []*os.File{theirBriefs, theirReports},
	}}
	started := make(chan error)
	go func() {
		// Linux takes the end of this thread for that of the parent.
		runtime.LockOSThread()
		defer close(c.exited)
		err := c.command.Start()
		if started <- err; err == nil {
			_ = c.command.Wait() // ProcessState tells
		}
	}()
	if err := <-started; err != nil {
		return nil, errors.Join(err, briefs.Close(), reports.Close())
	}
	go c.read(reports)
	return c, nil
}

func (c *child) read(reports *os.File) {
	defer close(c.reports)
	defer reports.Close()
	for decoder := msgpack.NewDecoder(reports); ; {
		var r report
		if decoder.Decode(&r) != nil {
			return
		}
		if r.Last {
			c.last = r
			return
		}
		c.reports <- r
	}
}

// tell cannot block, since a pipe holds one brief, and the next follows only an answer.
func (c *child) tell(b brief) {
	_, _ = c.briefs.Write(wire.Marshal(b)) // a node that has ended closes its reports too
}

func (c *child) kill() { _ = c.command.Process.Kill() } // it may have just ended

// stop returns when the process has ended: cleanly, or after stopLimit by force.
func (c *child) stop() (last report, exit *os.ProcessState) {
	c.briefs.Close()
	defer time.AfterFunc(stopLimit, c.kill).Stop()
	for range c.reports { //nolint:revive // only the last counts now
	}
	<-c.exited
	return c.last, c.command.ProcessState
}

// exitCode is the one that a shell would give.
func exitCode(exit *os.ProcessState) int {
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal())
	}
	return exit.ExitCode()
}
