package main

import (
	"os"
	"time"

	"github.com/luat-go/luat-go/luart"
)

const (
	mebibyte         = 1 << 20
	checkpointPeriod = 5 * time.Second
	// idleWindow is longer than the checkpoint period, so that it holds one.
	idleWindow = 6 * time.Second
	idleNodes  = 3
)

func start(t *trial) error {
	a, err := t.newApp(false)
	if err != nil {
		return err
	}
	var erlang sampler
	if t.erlang != "" {
		c, err := t.startCluster(0, noSpinning)
		if err != nil {
			return err
		}
		erlang = func() (float64, error) { return t.erlangFirstAnswer(c.hub) }
	}
	// The round that warms up leaves the home, as Erlang has its certificates and beams.
	restart := func() (float64, error) { return t.firstAnswer(a) }
	if err := t.compare(row{Name: "start to first answer (a restart)", Unit: seconds, Reach: 0.25, Goal: 0.1, Limit: 0.05}, restart, erlang); err != nil {
		return err
	}
	return t.compare(row{Name: "first start to first answer, making the fleet and its keys", Unit: seconds, Limit: 0.05}, func() (float64, error) {
		if err := os.RemoveAll(t.home(nodeName(0))); err != nil {
			return 0, err
		}
		return t.firstAnswer(a)
	}, nil)
}

func (t *trial) firstAnswer(a *app) (float64, error) {
	began := time.Now()
	node, address, err := t.startNode(0, "", readyFlag, a.entry())
	if err != nil {
		return 0, err
	}
	if err := node.awaitReady(); err != nil {
		return 0, err
	}
	console, err := luart.Connect(t.ctx, luart.Access{Home: t.home(node.name), Peers: []string{address}, NoMDNS: true})
	if err != nil {
		return 0, err
	}
	_, err = callNumber(t, console, node.name, "server.add", 1)
	took := time.Since(began).Seconds()
	if console.Close(); err != nil {
		return 0, err
	}
	return took, node.interrupt(t.ctx)
}

func (t *trial) erlangFirstAnswer(client *process) (float64, error) {
	began := time.Now()
	node, err := t.startErlang(noSpinning)
	if err != nil {
		return 0, err
	}
	if err := node.awaitReady(); err != nil {
		return 0, err
	}
	if _, err := client.ask("connect", erlangNames(node)); err != nil {
		return 0, err
	}
	took := time.Since(began).Seconds()
	// The driver halts at the end of its input.
	if err := node.stdin.Close(); err != nil {
		return 0, err
	}
	<-node.done
	return took, nil
}

func idle(t *trial) error {
	f, err := t.startFleet(idleNodes, false)
	if err != nil {
		return err
	}
	var erlangNodes []*process
	if t.erlang != "" {
		c, err := t.startCluster(idleNodes, noSpinning)
		if err != nil {
			return err
		}
		erlangNodes = c.nodes
	}
	t.sleep(linkTime)
	load, err := t.idleRate(f.nodes, (*process).cpuSeconds, idleWindow)
	if err != nil {
		return err
	}
	memory := row{Name: "idle memory (RSS) of a connected node", Unit: bytesInMemory, Reach: 0.75, Goal: 0.4, Limit: 30 * mebibyte}
	if memory.Ours.Samples, err = readEach(f.nodes, (*process).resident); err != nil {
		return err
	}
	if memory.Erlang.Samples, err = readEach(erlangNodes, (*process).resident); err != nil {
		return err
	}
	t.rows = append(t.rows, memory)
	t.record(row{Name: "idle CPU of a connected node", Unit: cores, Limit: 0.01}, load...)
	return nil
}
