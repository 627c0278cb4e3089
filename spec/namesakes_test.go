package spec

import (
	"fmt"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// namesakes starts a laptop and two nodes called raspberrypi, the second of which runs the given program.
func namesakes(t *testing.T, second string) (laptop *rig.Machine, nodes [2]*rig.Node, ids [2]string) {
	t.Helper()
	r := rig.New(t)
	laptop = r.Machine("laptop")
	laptop.Run(laptop.Write("app.lua", tally("1.0.0", onStart(`print("hello from " .. (env.config.room or "the laptop"))`))))
	token := laptop.Invite()
	for i, room := range []string{"hall", "shed"} {
		pi := r.Machine(room)
		if i == 1 {
			pi.Binary = second
		}
		nodes[i] = pi.Run("--join", token, "--name", "raspberrypi", "--set", "room="+room)
		laptop.Await(room+" to run", func(fleet rig.Fleet) bool {
			for _, node := range fleet {
				if len(node.Addrs) > 0 && node.Addrs[0] == nodes[i].Addr && node.State == "running" {
					ids[i] = node.ID
				}
			}
			return ids[i] != ""
		})
	}
	return laptop, nodes, ids
}

func TestNodesWithOneNameAreToldApartAndSelectedByID(t *testing.T) {
	t.Parallel()
	laptop, nodes, ids := namesakes(t, rig.Binary(t))
	hall, shed := ids[0], ids[1]

	mentions(t, strings.Join(strings.Fields(laptop.Do("status")), " "), hall+" "+nodes[0].Addr, shed+" "+nodes[1].Addr)
	mentions(t, laptop.Do("logs"), "raspberrypi ("+hall+") hello from hall", "raspberrypi ("+shed+") hello from shed", "laptop hello from the laptop")
	mentions(t, laptop.Do("logs", "--node", "raspberrypi"), "hello from hall", "hello from shed")
	omits(t, laptop.Do("logs", "--node", hall), "hello from shed")

	for _, line := range [][]string{
		{"call", "tally.get"}, {"messages"}, {"repl"}, {"backup", "pi.tar"}, {"restore", "--discard-state", "pi.tar"},
		publishing(laptop, tally("1.1.0"), "--dry-run"),
	} {
		laptop.Fail(2, shed+" at "+nodes[1].Addr, append(line, "--node", "raspberrypi")...)
		laptop.Do(append(line, "--node", shed)...)
	}
	laptop.Call(shed, "tally.add", "4")
	same(t, "the other's count", laptop.Call(hall, "tally.get"), "0")

	publishFrom(t, laptop, tally("1.1.0"), "--canary", shed)
	same(t, "the two versions", laptop.Call(hall, "tally.version")+laptop.Call(shed, "tally.version"), `"1.0.0""1.1.0"`)
	mentions(t, laptop.Do(publishing(laptop, tally("1.2.0"), "--canary", hall)...), "ends the earlier canary on raspberrypi ("+shed+")")

	nodes[0].Stop()
	rig.Await(t, "the stopped one to be forgotten", func() bool { return laptop.Try("forget", hall).Code == 0 })
	same(t, "the count of the one that is left", laptop.Call("raspberrypi", "tally.get"), "4")
}

func TestTheLastReleaseIsTooOldToBeACanaryByID(t *testing.T) {
	t.Parallel()
	laptop, _, ids := namesakes(t, rig.LastRelease(t))
	laptop.Fail(1, "too old", publishing(laptop, tally("1.1.0"), "--canary", ids[1])...)
}

func TestTheDashboardTellsNodesWithOneNameApart(t *testing.T) {
	t.Parallel()
	p := newPage(t)
	laptop, _, ids := namesakes(t, rig.Binary(t))
	p.open(printedURL(laptop.Start("ui")))
	for _, id := range ids {
		p.awaitMention("#rows", fmt.Sprintf("raspberrypi (%s)", id))
		p.awaitMention("#lines", fmt.Sprintf("raspberrypi (%s)", id))
	}
}
