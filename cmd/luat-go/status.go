package main

import (
	"reflect"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Usage: "show the fleet, a node a line",
		Description: "Nodes with a problem come first, and columns that are empty for every node are left out.\n" +
			"ERRORS counts this version's handler errors. HELD messages wait for a newer major or in a mirror,\n" +
			"QUEUED ones for another node, and DEAD ones could not be delivered.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "watch", Usage: "keep the table up to date; with --json, print a line for each change"},
			&cli.BoolFlag{Name: "all", Usage: "list every healthy node, also where the terminal is too short"},
			jsonFlag(),
		},
		Action: status,
	}
}

type fleetStatus struct {
	Nodes []luart.NodeStatus `json:"nodes"`
}

func status(c *cli.Context) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	fleet, err := connect(c)
	if err != nil {
		return err
	}
	defer fleet.Close()
	if c.Bool("watch") {
		watchStatus(c, fleet)
		return nil
	}
	all := fleet.Status(c.Context)
	nodes, screen, height := ofApp(all, c.String("app")), stdout(c), 0
	switch {
	case c.Err() != nil:
		return c.Err()
	case len(nodes) == 0 && c.String("app") != "":
		return unknownApp(c.String("app"), all)
	case c.Bool("json"):
		return printJSON(c, fleetStatus{nodes})
	case screen.Terminal() && !c.Bool("all"):
		_, height = screen.Size()
		height-- // for the prompt
	}
	screen.Print(statusRows(nodes, time.Now(), height)...)
	return nil
}

func ofApp(nodes []luart.NodeStatus, app string) []luart.NodeStatus {
	return slices.DeleteFunc(append([]luart.NodeStatus{}, nodes...), func(node luart.NodeStatus) bool { return app != "" && node.App != app })
}

func unknownApp(app string, nodes []luart.NodeStatus) error {
	var apps []string
	for _, node := range nodes {
		if node.App != "" && !slices.Contains(apps, node.App) {
			apps = append(apps, node.App)
		}
	}
	return usageErrorf("no node runs the app %q%s", app, nearest.Hint(app, apps))
}

func watchStatus(c *cli.Context, fleet *luart.Fleet) {
	screen := stdout(c)
	show := func(nodes []luart.NodeStatus) { screen.Print(append(statusRows(nodes, time.Now(), 0), nil)...) }
	if c.Bool("json") {
		show = func(nodes []luart.NodeStatus) { _ = printJSON(c, fleetStatus{nodes}) } // a closed pipe ends the process
	} else if screen.Terminal() {
		live := console.NewLive(screen, nil)
		defer live.Close()
		show = func(nodes []luart.NodeStatus) {
			live.Show(func(height int) []console.Row { return statusRows(nodes, time.Now(), height) })
		}
	}
	var shown []luart.NodeStatus
	fleet.Watch(c.Context, func(all []luart.NodeStatus) {
		if nodes := ofApp(all, c.String("app")); !reflect.DeepEqual(nodes, shown) {
			shown = nodes
			show(nodes)
		}
	})
}
