package spec

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"golang.org/x/sys/unix"
)

const descriptorLimit = 256

// runWithFewDescriptors starts a node on a machine of its own, and makes the test parallel.
func runWithFewDescriptors(t *testing.T, source string, flags ...string) (*rig.Machine, *rig.Node) {
	t.Parallel()
	laptop := rig.New(t).Machine("laptop")
	node := laptop.Run(append(flags, laptop.Write("app.lua", source))...)
	rig.Must(t, unix.Prlimit(node.Pid(), unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: descriptorLimit, Max: descriptorLimit}, nil))
	laptop.AwaitVersion("1.0.0", "laptop")
	return laptop, node
}

func descriptorsOf(t *testing.T, node *rig.Node) int {
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", node.Pid()))
	rig.Must(t, err)
	return len(open)
}

func TestALeakOfDescriptorsFailsAReleaseOnProbation(t *testing.T) {
	laptop, _ := runWithFewDescriptors(t, tally("1.0.0"), "--probation", "5m")
	// The timer has succeeded before, and catches the error.
	leak := onStart(`local kept = {} luat.every(0.005, function() kept[#kept + 1] = { pcall(io.open, "/dev/null") } end)`)

	laptop.Fail(1, "too many open files", publishing(laptop, tally("1.1.0", leak), "--wait", "healthy")...)

	laptop.AwaitNode("laptop", "to go back", func(s rig.Status) bool { return s.State == "failed" && s.Version == "1.0.0" })
}

func TestAFixReplacesAVersionThatHoldsAllItsDescriptors(t *testing.T) {
	leak := onStart(`luat.export("leak", { start = function() luat.every(0.005, function() luat.http.serve(0, {}) end) end })`)
	laptop, node := runWithFewDescriptors(t, tally("1.0.0", leak))
	before := descriptorsOf(t, node)
	laptop.Call("laptop", "tally.add", "5")
	laptop.Call("laptop", "leak.start")
	node.ExpectLog("too many open files")

	publishFrom(t, laptop, tally("2.0.0", `io.open("/dev/null"):close()`,
		onStart(`local all = {} for i = 1, 50 do all[i] = io.open("/dev/null") end for _, f in ipairs(all) do f:close() end`)))

	same(t, "the count", laptop.Call("laptop", "tally.get"), "5")
	rig.Await(t, "the leaked servers to close", func() bool { return descriptorsOf(t, node) < before+5 })
}

func TestAFloodOfClientsFailsNoRelease(t *testing.T) {
	serving := onStart(`print("at " .. luat.http.serve(0, {}).address) luat.every(0.01, function() os.execute("true") end)`)
	laptop, node := runWithFewDescriptors(t, tally("1.0.0", serving), "--probation", "500ms")
	address := strings.TrimPrefix(strings.TrimSpace(node.NextLine("at ")), "at ")
	for range descriptorLimit / 2 {
		conn, err := net.Dial("tcp", address)
		rig.Must(t, err)
		defer conn.Close()
	}
	rig.Await(t, "the clients to fill their share", func() bool { return descriptorsOf(t, node) > descriptorLimit/4 })

	publishFrom(t, laptop, tally("1.1.0", serving), "--wait", "healthy")

	if open := descriptorsOf(t, node); open > descriptorLimit/2 {
		t.Errorf("%d descriptors are open", open)
	}
	omits(t, node.Stderr(), "too many open files")
}
