package main

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

// joinBatch is how many nodes join at once. Joining is not measured, and more would swamp a small machine.
const joinBatch = 10

// fleet is real nodes, each with a home of its own, and a publisher that is connected to them.
type fleet struct {
	*app
	t      *trial
	owner  *rig.Machine // that of the first node
	nodes  []*rig.Process
	client *luart.Fleet
}

func (t *trial) machines(count int) (machines []*rig.Machine) {
	for i := range count {
		machines = append(machines, t.rig.Machine(fmt.Sprint("n", i+1)))
	}
	return machines
}

// startFleet returns when all of its nodes run the app. With a driver they have the timed loops too.
func (t *trial) startFleet(size int, withDriver bool) *fleet {
	if withDriver {
		t.rig.RunFlags = []string{driverFlag}
	}
	return t.startFleetOn(t.machines(size), newApp(t, withDriver))
}

// startLANFleet runs a node on each host, so that a host's counters are its node's. The publisher is at the switch.
func (t *trial) startLANFleet(size int) *fleet {
	machines := t.machines(size)
	rig.FixNeighbours(machines)
	t.rig.Shell("ip address add 10.77.0.1/24 dev br0")
	t.rig.RunFlags = []string{"--no-mdns"}
	return t.startFleetOn(machines, newApp(t, false))
}

func (t *trial) startFleetOn(machines []*rig.Machine, a *app) *fleet {
	f := &fleet{app: a, t: t, owner: machines[0]}
	first := f.owner.Run("--listen", f.owner.IP+":0", a.entry())
	f.nodes = append(f.nodes, first.Process)
	access := luart.Access{Home: f.owner.Home, Peers: []string{first.Addr}, NoMDNS: true}
	f.client = t.connect(access)
	t.Cleanup(f.client.Close)
	invitation, err := luart.Invite(access, "", false)
	rig.Must(t, err)
	for _, m := range machines[1:] {
		f.nodes = append(f.nodes, m.Launch("--listen", m.IP+":0", "--join", invitation.Token).Process)
		if len(f.nodes)%joinBatch == 0 {
			f.awaitJoined()
		}
		if len(f.nodes)%(5*joinBatch) == 0 {
			t.progress(fmt.Sprint(len(f.nodes), " joined"))
		}
	}
	f.awaitJoined()
	return f
}

func (t *trial) connect(access luart.Access) *luart.Fleet {
	client, err := luart.Connect(t.ctx, access)
	rig.Must(t, err)
	return client
}

func (f *fleet) awaitJoined() {
	rig.Await(f.t, fmt.Sprint(len(f.nodes), " nodes to run the app"), func() bool {
		return f.allRun() == nil || f.t.ctx.Err() != nil || slices.ContainsFunc(f.nodes, (*rig.Process).Exited)
	})
	rig.Must(f.t, f.allRun())
}

// allRun asks the app on every node for its version, so that no figure depends on what the publisher reports.
func (f *fleet) allRun() error {
	answers, err := f.client.Call(f.t.ctx, luart.Receivers{All: true}, "server.version")
	if err != nil {
		return err
	}
	for _, answer := range answers {
		if answer.Err != nil {
			return fmt.Errorf("%s: %w", answer.Node, answer.Err)
		}
		if string(answer.Result) != f.version() {
			return fmt.Errorf("%s runs %s, not %s", answer.Node, answer.Result, f.version())
		}
	}
	if len(answers) != len(f.nodes) {
		return fmt.Errorf("%d of %d nodes answer", len(answers), len(f.nodes))
	}
	return nil
}

// call returns what a method of one node gives, as JSON.
func (t *trial) call(client *luart.Fleet, node, target string, args ...any) []byte {
	answers, err := client.Call(t.ctx, luart.Receivers{Node: node}, target, args...)
	if err == nil {
		err = answers[0].Err
	}
	if err != nil {
		t.Fatalf("%s on %s: %v", target, node, err)
	}
	return answers[0].Result
}

// call returns the number that a method of one node gives.
func (f *fleet) call(node, target string, args ...any) (number float64) {
	rig.Must(f.t, json.Unmarshal(f.t.call(f.client, node, target, args...), &number))
	return number
}

func (f *fleet) status(node string) luart.NodeStatus {
	nodes := f.client.Status(f.t.ctx)
	return nodes[slices.IndexFunc(nodes, func(s luart.NodeStatus) bool { return s.Name == node })]
}

// build makes a release of what was saved.
func (f *fleet) build() *luart.Release {
	release, err := luart.Build(f.t.ctx, f.entry())
	rig.Must(f.t, err)
	return release
}

// publish returns when every node runs the release.
func (f *fleet) publish(release *luart.Release) {
	_, err := f.client.Publish(f.t.ctx, release, luart.Publishing{Wait: luart.Wait{Expect: len(f.nodes)}})
	rig.Must(f.t, err)
}

// timeUpdate saves the next version, times its spreading, and checks the outcome.
func (f *fleet) timeUpdate(spread func()) float64 {
	f.save()
	seconds := timed(spread)
	rig.Must(f.t, f.allRun())
	return seconds
}

func (f *fleet) spread() { f.publish(f.build()) }

func (f *fleet) update() float64 { return f.timeUpdate(f.spread) }
