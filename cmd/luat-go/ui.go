package main

import (
	"github.com/luat-go/luat-go/internal/cli/dashboard"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/urfave/cli/v3"
)

func uiCommand() *cli.Command {
	return &cli.Command{
		Name: "ui", Usage: "show the fleet in a browser", Action: action(ui),
		Description: `Prints the address of a live page with the nodes, their vitals, rollouts, settings, dead letters and
the log. On a machine that may publish, the page can also promote, roll back, and change settings,
tags and pins. The address holds a secret, which changes with each start. To use the page from
another machine, forward its port with ssh -L.`,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "listen", Usage: "serve on `ADDR`, a port or a loopback address (default a free port)"},
		},
	}
}

func ui(c *invocation) error {
	server, err := dashboard.Listen(c.String("listen"))
	if err != nil {
		return err
	}
	defer server.Close()
	return withFleet(c, func(c *invocation, fleet *access.Fleet) error {
		app, info := c.String("app"), describeFleet(fleet.Home, false)
		if app != "" {
			if _, _, err := fleet.History(c.Context, app); err != nil {
				return err
			}
		}
		note(c, "Open this address in a browser, and keep it to yourself. Ctrl-C stops the dashboard.")
		say(c, "%s", server.URL())
		return server.Serve(c.Context, dashboard.Config{Fleet: fleet, Name: info.Name, Role: info.Role, App: app})
	})
}
