package main

import (
	"context"

	"github.com/luat-go/luat-go/internal/cli/dashboard"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

func uiCommands() []*cli.Command {
	return []*cli.Command{{
		Name: "ui", Usage: "show the fleet in a browser", Action: ui,
		Description: `Prints the address of a live page with the nodes, their links, the releases and the log. On a
machine that may publish, the page can also promote and roll back. The address holds a secret,
which changes with each start. To use the page from another machine, forward its port with ssh -L.`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "listen", Usage: "serve on `ADDR`, a port or a loopback address (default a free port)"},
		},
	}}
}

func ui(c *cli.Context) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	server, err := dashboard.Listen(c.String("listen"))
	if err != nil {
		return err
	}
	defer server.Close()
	fleet, err := connect(c)
	if err != nil {
		return err
	}
	defer fleet.Close()
	app, info := c.String("app"), fleet.Info()
	if app != "" {
		if _, _, err := fleet.History(c.Context, app); err != nil {
			return err
		}
	}
	note(c, "Open this address in a browser, and keep it to yourself. Ctrl-C stops the dashboard.")
	say(c, "%s", server.URL())
	return server.Serve(c.Context, dashboard.Config{Fleet: shownFleet{fleet}, Name: info.Name, Role: info.Role, App: app})
}

// shownFleet is a fleet as the dashboard wants it.
type shownFleet struct{ *luart.Fleet }

// FollowLogs implements dashboard.Fleet.
func (f shownFleet) FollowLogs(ctx context.Context, tail int, each func(luart.LogEntry)) {
	_ = f.Logs(ctx, luart.LogQuery{Tail: tail, Follow: true}, each) // only a node or a level can be refused
}
