package spec

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// runAsFirstProcess starts a node as a container would. pid is that of the first process, as seen from outside.
func runAsFirstProcess(t *testing.T, m *rig.Machine, source string, runFlags ...string) (container *rig.Process, pid int) {
	t.Helper()
	flags := []string{"--pid", "--fork", "--kill-child", "--mount-proc"}
	if os.Geteuid() != 0 {
		flags = append(flags, "--map-root-user")
	}
	if out, err := exec.Command("unshare", append(flags, "true")...).CombinedOutput(); err != nil {
		t.Skipf("needs a PID namespace, which unshare cannot make here: %v %s", err, out)
	}
	node := m.Luat(append([]string{"run", "--name", m.Name, "--listen", m.IP + ":0", m.Write("app.lua", source)}, runFlags...)...)
	container = rig.Start(t, "a container", m.Command("unshare", append(flags, node.Args...)...))
	m.AwaitVersion("1.0.0", m.Name)
	children, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", container.Pid()))
	rig.Must(t, err)
	pid, err = strconv.Atoi(strings.TrimSpace(string(children)))
	rig.Must(t, err)
	return container, pid
}

func TestAsAContainersFirstProcessANodeReapsOrphansAndStopsCleanly(t *testing.T) {
	t.Parallel()
	pi := rig.New(t).Machine("pi")
	container, pid := runAsFirstProcess(t, pi, tally("1.0.0", `function app.teardown() print("teardown") end`, onStart(`
		luat.export("orphans", { make = function()
		  for code = 1, 20 do
		    assert(os.execute("true & exit " .. code) == 256 * code)
		    assert(luat.exec.run { "sh", "-c", "true & exit " .. code }.code == code)
		  end
		end })`)))

	pi.Do("call", "orphans.make", "--timeout", "60s")
	rig.Await(t, "only the node's own processes to be left", func() bool {
		processes, _ := filepath.Glob(fmt.Sprintf("/proc/%d/root/proc/[0-9]*", pid))
		return len(processes) == 2
	})

	rig.Must(t, syscall.Kill(pid, syscall.SIGTERM))
	result := container.Wait()
	same(t, "the exit code and stdout", fmt.Sprint(result.Code, result.Stdout), "0teardown\n")
}

func TestAsAContainersFirstProcessANodeGivesItsExitCode(t *testing.T) {
	t.Parallel()
	for code, ending := range map[int]string{7: `os.exit(7)`, 128 + 9: `os.execute("kill -KILL $PPID")`} {
		pi := rig.New(t).Machine("pi")
		container, _ := runAsFirstProcess(t, pi, tally("1.0.0", onStart(`luat.export("power", { off = function() `+ending+` end })`)))
		pi.Try("call", "power.off", "--timeout", "1s") // no answer comes
		same(t, "the exit code after "+ending, container.Wait().Code, code)
	}
}

// listenAsSystemd gives the machine's nodes a watchdog, and returns a function that waits for their next message.
func listenAsSystemd(t *testing.T, m *rig.Machine) (next func() string) {
	address := fmt.Sprint("@luat-spec-", os.Getpid(), m.IP)
	manager, err := net.ListenPacket("unixgram", address)
	rig.Must(t, err)
	t.Cleanup(func() { manager.Close() })
	m.Env = []string{"NOTIFY_SOCKET=" + address, "WATCHDOG_USEC=100000"}
	return func() string {
		t.Helper()
		buffer := make([]byte, 64)
		rig.Must(t, manager.SetReadDeadline(time.Now().Add(rig.Patience)))
		size, _, err := manager.ReadFrom(buffer)
		rig.Must(t, err)
		return string(buffer[:size])
	}
}

func TestSystemdHearsFromANodeWhoseAppNeverStarts(t *testing.T) {
	t.Parallel()
	pi := rig.New(t).Machine("pi")
	next := listenAsSystemd(t, pi)
	node := pi.Run("--turn-limit", "1h", pi.Write("app.lua", tally("1.0.0", onStart(`os.execute("env; echo spinning") while true do end`))))

	same(t, "the first message", next(), "READY=1")
	node.Expect("spinning")
	omits(t, node.Stdout(), "NOTIFY_SOCKET")
	omits(t, node.Stdout(), "WATCHDOG_")
	for range 20 { // more than the socket has queued
		same(t, "a later message", next(), "WATCHDOG=1")
	}
	node.Signal(syscall.SIGTERM)
	rig.Await(t, "the node to say that it stops", func() bool { return next() == "STOPPING=1" })
}

func TestTheUnitOfANodeWithoutANameRunsThatNodeAndNoSecondOne(t *testing.T) {
	r := rig.LAN(t)
	if r == nil {
		return
	}
	pi := r.Machine("raspberrypi")
	byHand := pi.Run(pi.Write("app.lua", tally("1.0.0")))
	pi.AwaitCall("0", "raspberrypi", "tally.get")
	pi.Call("raspberrypi", "tally.add", "7")

	pi.Name = "lobby"
	line := strings.Fields(regexp.MustCompile(`(?m)^ExecStart=\S+ (.*)$`).FindStringSubmatch(pi.Do("service"))[1])
	pi.Fail(2, "in use", line...)
	byHand.Stop()

	pi.Name = "localhost"
	pi.Start(line...)
	pi.AwaitCall("7", "lobby", "tally.get")
	same(t, "the nodes", len(pi.Status()), 1)
}
