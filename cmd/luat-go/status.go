package main

import (
	"reflect"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/vitals"
	"github.com/urfave/cli/v3"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Usage: "show the fleet, a node a line",
		Description: "Nodes with a problem come first, and columns that are empty for every node are left out.\n" +
			"ERRORS counts this version's handler errors. HELD messages wait for a newer version or in a mirror,\n" +
			"QUEUED ones for another node, and DEAD ones could not be delivered. `luat-go messages` lists them.\n" +
			"A canary or a rollout in waves is told of below the table, with each node's WAVE.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "watch", Usage: "keep the table up to date; with --json, print a line for each change"},
			&cli.BoolFlag{Name: "all", Usage: "list every healthy node, also where the terminal is too short"},
			jsonFlag(),
		},
		Action: action(func(c *invocation) error { return withFleet(c, status) }),
	}
}

// fleetView is what status shows.
type fleetView struct {
	Nodes    []protocol.Status `json:"nodes"`
	Rollouts []client.Progress `json:"rollouts"`
	// Warnings are about the machine that asks.
	Warnings []vitals.Warning `json:"warnings,omitempty"`
}

func viewFleet(c *invocation, fleet *access.Fleet, all []protocol.Status, rollouts []client.Progress) fleetView {
	view := fleetView{Nodes: ofApp(all, c.String("app")), Rollouts: rolloutsOf(rollouts, c.String("app")), Warnings: fleet.Warnings(all)}
	for i, node := range view.Nodes {
		// A node that is out of reach cannot tell its wave.
		if of := rolloutsOf(rollouts, node.App); node.App != "" && len(of) > 0 && !node.Pinned {
			view.Nodes[i].Wave = of[0].WaveOf(node.ID)
		}
	}
	return view
}

// rows leaves out healthy nodes that would not fit a positive height.
func (v fleetView) rows(height int) (rows []console.Row) {
	for _, warning := range v.Warnings {
		rows = append(rows, console.Text(console.Yellow, "%s", warning))
	}
	nodes, below := slices.Clone(v.Nodes), rolloutRows(v.Rollouts)
	for i, node := range nodes {
		if len(rolloutsOf(v.Rollouts, node.App)) == 0 {
			nodes[i].Wave = 0 // its waves have ended
		}
	}
	if height > 0 {
		height = max(1, height-len(rows)-len(below))
	}
	return slices.Concat(rows, statusRows(nodes, time.Now(), height), below)
}

// withoutReadings leaves out the vitals, which differ at each reading.
func (v fleetView) withoutReadings() fleetView {
	v.Nodes = slices.Clone(v.Nodes)
	for i := range v.Nodes {
		v.Nodes[i].Machine = nil
	}
	return v
}

func status(c *invocation, fleet *access.Fleet) error {
	if c.Bool("watch") {
		watchStatus(c, fleet)
		return nil
	}
	all := fleet.Status(c.Context)
	view, screen, height := viewFleet(c, fleet, all, new(rolloutReader).read(c, fleet, all)), stdout(c), 0
	switch {
	case c.Context.Err() != nil:
		return c.Context.Err()
	case len(view.Nodes) == 0 && c.String("app") != "":
		return unknownApp(c.String("app"), all)
	case c.Bool("json"):
		return printJSON(c, view)
	case screen.Terminal() && !c.Bool("all"):
		_, height = screen.Size()
		height-- // for the prompt
	}
	screen.Print(view.rows(height)...)
	return nil
}

func ofApp(nodes []protocol.Status, app string) []protocol.Status {
	return slices.DeleteFunc(append([]protocol.Status{}, nodes...), func(node protocol.Status) bool { return app != "" && node.App != app })
}

func unknownApp(app string, nodes []protocol.Status) error {
	var apps []string
	for _, node := range nodes {
		if node.App != "" && !slices.Contains(apps, node.App) {
			apps = append(apps, node.App)
		}
	}
	return fault.Inputf("no node runs the app %q%s", app, nearest.Hint(app, apps))
}

func watchStatus(c *invocation, fleet *access.Fleet) {
	screen := stdout(c)
	show := func(view fleetView) { screen.Print(append(view.rows(0), nil)...) }
	if c.Bool("json") {
		show = func(view fleetView) { _ = printJSON(c, view) } // a closed pipe ends the process
	} else if screen.Terminal() {
		live := console.NewLive(screen)
		defer live.Close()
		show = func(view fleetView) { live.Show(view.rows) }
	}
	var shown fleetView
	var rollouts rolloutReader
	fleet.Watch(c.Context, func(all []protocol.Status) {
		view := viewFleet(c, fleet, all, rollouts.read(c, fleet, all))
		if now := view.withoutReadings(); !reflect.DeepEqual(now, shown) {
			shown = now
			show(view)
		}
	})
}
