package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

// painting follows the changes of one setting.
type painting struct {
	mu       sync.Mutex
	underway int
	begun    int
	// last is a confirmed value that no change has overlapped or followed.
	last string
}

// configure has a publisher change a setting, through a node on either side of any partition.
func (p *publishers) configure() {
	via, as := p.anyone(), pick(p.simulation, p.Owner.Membership(), p.colleague, p.rogue)
	paint := &p.painting
	paint.mu.Lock()
	defer paint.mu.Unlock()
	paint.begun++
	paint.underway++
	paint.last = ""
	number, alone := paint.begun, paint.underway == 1
	value := fmt.Sprint("colour", number)
	p.story.note("%s sets %s through %s", as.Grant.Name, value, via.Name())
	p.commands.Go(func() {
		err := p.command("set "+value, as, via, func(c *client.Client) (client.Rollout, error) {
			_, err := c.SetSettings(p.ctx, appName, nil, map[string]string{"colour": value})
			return client.Rollout{}, err
		})
		paint.mu.Lock()
		defer paint.mu.Unlock()
		paint.underway--
		if err == nil && alone && paint.begun == number && as != p.rogue {
			paint.last = value
		}
	})
}

// colour returns what a node's app gets for that setting.
func colour(n *node.Node) string {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	snapshot, _ := n.Snapshot(ctx) // only the state is missing
	return snapshot.Config["colour"]
}

// settingsAlike checks that all nodes have one value, and that the last confirmed one holds or is shown as a conflict.
func (w *simulation) settingsAlike() error {
	if w.publishers.painting.begun == 0 {
		return nil
	}
	var colours []string
	for _, m := range w.members {
		n := w.node(m)
		if n == nil {
			return fmt.Errorf("%s is off", m.Name())
		}
		colours = append(colours, colour(n))
	}
	if len(slices.Compact(slices.Clone(colours))) > 1 {
		return fmt.Errorf("the nodes have %q", colours)
	}
	last := w.publishers.painting.last
	if last == "" || last == colours[0] || w.replaced != nil {
		return nil
	}
	return w.publishers.command("list the settings", nil, w.members[0], func(c *client.Client) (client.Rollout, error) {
		set, err := c.Sync(w.ctx)
		if err == nil && !slices.ContainsFunc(set.Conflicts(), func(c record.Conflict) bool { text, _ := c.Loser.Text(); return text == last }) {
			err = fmt.Errorf("%s has lost to %q, and nothing says so", last, colours[0])
		}
		return client.Rollout{}, err
	})
}

func TestASettingReachesFiftyNodesInASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fleet, random := must(simfleet.New(1)), rand.New(rand.NewPCG(1, 1))
		defer fleet.Close()
		size := 50
		if testing.Short() {
			size = 10
		}
		fleet.Net.SetLatency(5*time.Millisecond, 5*time.Millisecond)
		must(fleet.Start(node.Config{Name: nodeName(0)}))
		must(fleet.Publish(t.Context(), fstest.MapFS{"app.lua": {Data: []byte(`return { version = "1.0.0" }`)}}, client.Publishing{}))
		for i := 1; i <= size; i++ {
			must(fleet.Start(node.Config{Name: nodeName(i), Hints: []string{nodeName(random.IntN(i)) + ":7370"}}))
		}
		awaitQuiet(t, fleet)
		machines, away := fleet.Machines()[:size], fleet.Machines()[size]
		if err := away.Stop(); err != nil {
			t.Fatal(err)
		}
		awaitQuiet(t, fleet)
		await := func(what string, machines ...*simfleet.Machine) {
			began := time.Now()
			for slices.ContainsFunc(machines, func(m *simfleet.Machine) bool { return colour(m.Node()) != "red" }) {
				if time.Sleep(10 * time.Millisecond); time.Since(began) > time.Second {
					t.Errorf("the setting has not reached %s in a second", what)
					return
				}
			}
			t.Logf("it reached %s after %v of simulated time", what, time.Since(began))
		}
		var command sync.WaitGroup
		command.Go(func() {
			c := must(fleet.Connect(t.Context(), client.Config{}))
			defer c.Close()
			must(c.SetSettings(t.Context(), "", nil, map[string]string{"colour": "red"}))
		})
		await(fmt.Sprint(size, " nodes"), machines...)
		command.Wait()
		if err := away.Start(); err != nil {
			t.Fatal(err)
		}
		await("the node that was away", away)
		awaitQuiet(t, fleet)
	})
}
