package main

import (
	"reflect"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/urfave/cli/v2"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Usage: "show the fleet, a node a line",
		Description: "Nodes with a problem come first, and columns that are empty for every node are left out.\n" +
			"ERRORS counts this version's handler errors. HELD messages wait for a newer version or in a mirror,\n" +
			"QUEUED ones for another node, and DEAD ones could not be delivered. `luat-go messages` lists them.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "watch", Usage: "keep the table up to date; with --json, print a line for each change"},
			&cli.BoolFlag{Name: "all", Usage: "list every healthy node, also where the terminal is too short"},
			jsonFlag(),
		},
		Action: func(c *cli.Context) error { return withFleet(c, status) },
	}
}

func status(c *cli.Context, fleet *access.Fleet) error {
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
		return printJSON(c, map[string][]protocol.Status{"nodes": nodes})
	case screen.Terminal() && !c.Bool("all"):
		_, height = screen.Size()
		height-- // for the prompt
	}
	screen.Print(statusRows(nodes, time.Now(), height)...)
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

func watchStatus(c *cli.Context, fleet *access.Fleet) {
	screen := stdout(c)
	show := func(nodes []protocol.Status) { screen.Print(append(statusRows(nodes, time.Now(), 0), nil)...) }
	if c.Bool("json") {
		show = func(nodes []protocol.Status) { _ = printJSON(c, map[string][]protocol.Status{"nodes": nodes}) } // a closed pipe ends the process
	} else if screen.Terminal() {
		live := console.NewLive(screen)
		defer live.Close()
		show = func(nodes []protocol.Status) {
			live.Show(func(height int) []console.Row { return statusRows(nodes, time.Now(), height) })
		}
	}
	var shown []protocol.Status
	fleet.Watch(c.Context, func(all []protocol.Status) {
		if nodes := ofApp(all, c.String("app")); !reflect.DeepEqual(nodes, shown) {
			shown = nodes
			show(nodes)
		}
	})
}
