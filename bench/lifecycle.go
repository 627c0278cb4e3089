package main

import (
	"fmt"
	"os"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

const (
	checkpointPeriod = 5 * time.Second
	// idleWindow is longer than the checkpoint period, so that it holds one.
	idleWindow = 6 * time.Second
	idleNodes  = 3
)

func start(t *trial) {
	a, m := newApp(t, false), t.rig.Machine("n1")
	var erlang sampler
	if t.erlang != "" {
		hub := t.startCluster(0, noSpinning).hub
		erlang = func() float64 { return t.erlangFirstAnswer(hub) }
	}
	// The round that warms up leaves the home, as Erlang has its certificates and beams.
	restart := func() float64 { return t.firstAnswer(m, a, "add") }
	t.compare(row{Name: "start to first answer (a restart)", Unit: seconds, Reach: 0.05, Goal: 0.03, Limit: 0.05}, restart, erlang)
	t.compare(row{Name: "first start to first answer, making the fleet and its keys", Unit: seconds, Limit: 0.05}, func() float64 {
		rig.Must(t, os.RemoveAll(m.Home))
		return t.firstAnswer(m, a, "add")
	}, nil)
}

func (t *trial) firstAnswer(m *rig.Machine, a *app, method string) float64 {
	began := time.Now()
	node := m.Run(readyFlag, a.entry())
	node.Expect("ready")
	client := t.connect(luart.Access{Home: m.Home, Peers: []string{node.Addr}, NoMDNS: true})
	t.call(client, m.Name, "server."+method, 1)
	took := time.Since(began).Seconds()
	client.Close()
	node.Stop()
	return took
}

func (t *trial) erlangFirstAnswer(client *erlangNode) float64 {
	began := time.Now()
	node := t.startErlang(noSpinning)
	node.Expect("ready")
	client.ask("connect", erlangNames(node))
	took := time.Since(began).Seconds()
	// The driver halts at the end of its input.
	rig.Must(t, node.stdin.Close())
	node.Wait()
	return took
}

func discovery(t *trial) {
	a, owner, newcomer := newApp(t, false), t.rig.Machine("owner"), t.rig.Machine("newcomer")
	// This token is made at the switch, which has no address, so only mDNS leads to the owner's node.
	invitation, err := luart.Invite(luart.Access{Home: owner.Home}, "", false)
	rig.Must(t, err)
	owner.Run(readyFlag, a.entry()).Expect("ready")
	t.sleep(linkTime)
	newcomers := 0
	t.compare(row{Name: "a new node starts, finds the fleet by mDNS and runs its app", Unit: seconds, Limit: 1}, func() float64 {
		rig.Must(t, os.RemoveAll(newcomer.Home))
		newcomers++
		began := time.Now()
		node := newcomer.Launch(readyFlag, "--name", fmt.Sprint("n", newcomers), "--join", invitation.Token)
		node.Expect("ready")
		took := time.Since(began).Seconds()
		node.Stop()
		return took
	}, nil)
}

func idle(t *trial) {
	f := t.startFleet(idleNodes, false)
	var erlangNodes []*rig.Process
	if t.erlang != "" {
		for _, node := range t.startCluster(idleNodes, noSpinning).nodes {
			erlangNodes = append(erlangNodes, node.Process)
		}
	}
	t.sleep(linkTime)
	load := t.idleRate(f.nodes, cpuSeconds)
	memory := row{Name: "idle memory (RSS) of a connected node", Unit: bytesInMemory, Reach: 0.47, Goal: 0.33, Limit: 30 * mebibyte}
	t.recordBoth(memory, t.readEach(f.nodes, resident), t.readEach(erlangNodes, resident))
	t.recordBoth(row{Name: "the part of that which is not the program's file", Unit: bytesInMemory}, t.readEach(f.nodes, anonymous), t.readEach(erlangNodes, anonymous))
	t.record(row{Name: "idle CPU of a connected node", Unit: cores, Limit: 0.01}, load...)
}
