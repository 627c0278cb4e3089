package main

import (
	"cmp"
	"slices"

	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

func publishCommand() *cli.Command {
	return &cli.Command{
		Name: "publish", ArgsUsage: "FILE", Usage: "sign an app, and update every node to it",
		Description: "Returns when every node in reach runs the release, and names each one that does not, and why.\n" +
			"Nodes that are away take it when they return. With nobody in reach, nothing is published.",
		Flags: slices.Concat([]cli.Flag{
			&cli.BoolFlag{Name: "dry-run", Usage: "publish nothing: show what changes, and rehearse on a copy of a node's state"},
			&cli.StringFlag{Name: "node", Usage: "with --dry-run, copy the state of the node with this `NAME` or id (default a canary, this home's node, or else any)"},
			&cli.StringFlag{Name: "canary", Usage: "update only the nodes that match `SELECTOR`: a name, or a tag as K=V"},
			&cli.BoolFlag{Name: "new", Usage: "allow an app name that the fleet does not know"},
			&cli.BoolFlag{Name: "force", Usage: "ignore ready, retry failed nodes, and allow a used version or a broken API"},
		}, waitFlags()),
		Action: publish,
	}
}

func promoteCommand() *cli.Command {
	return &cli.Command{
		Name: "promote", Usage: "give the canary release to every node", Flags: waitFlags(),
		Description: "It refuses if the release has failed on a canary in reach.",
		Action: func(c *cli.Context) error {
			return reissue(c, 0, func(fleet *luart.Fleet, wait luart.Wait) (luart.Rollout, error) {
				return fleet.Promote(c.Context, c.String("app"), wait)
			})
		},
	}
}

func rollbackCommand() *cli.Command {
	return &cli.Command{
		Name: "rollback", ArgsUsage: "[VERSION]", Usage: "take every node back to an earlier release",
		Description: "Goes back one release, or to VERSION, or ends a canary. It runs the down migrations, and\nignores ready. Without VERSION it passes over a release that no node in reach has run.",
		Flags: append([]cli.Flag{
			&cli.BoolFlag{Name: "discard-state", Usage: "where a migration has no down, use the state that was saved before its up"},
		}, waitFlags()...),
		Action: func(c *cli.Context) error {
			return reissue(c, 1, func(fleet *luart.Fleet, wait luart.Wait) (luart.Rollout, error) {
				return fleet.Rollback(c.Context, c.String("app"), c.Args().First(), c.Bool("discard-state"), wait)
			})
		},
	}
}

func waitFlags() []cli.Flag {
	return []cli.Flag{
		&cli.DurationFlag{Name: "timeout", Usage: "stop waiting after this long (default a minute in which no node moves)"},
		&cli.IntFlag{Name: "expect", Usage: "wait until `N` nodes run the release"},
		&cli.StringFlag{Name: "wait", Value: "running", Usage: "wait for each node to be in this `STATE`: running, or healthy after probation"},
		&cli.BoolFlag{Name: "no-wait", Usage: "return as soon as one node has stored the release"},
		jsonFlag(),
	}
}

func waitChoices(c *cli.Context) (luart.Wait, error) {
	wait := luart.Wait{Timeout: c.Duration("timeout"), Expect: c.Int("expect"), Healthy: c.String("wait") == "healthy", None: c.Bool("no-wait")}
	switch {
	case !wait.Healthy && c.String("wait") != "running":
		return wait, usageErrorf("--wait %q is not a state to wait for; choose running or healthy", c.String("wait"))
	case wait.None && (c.IsSet("wait") || wait.Expect > 0):
		return wait, usageErrorf("--no-wait does not go with --wait or --expect")
	}
	return wait, nil
}

func publish(c *cli.Context) error {
	wait, err := waitChoices(c)
	if err = cmp.Or(wantArgs(c, 1, 1), err); err != nil {
		return err
	}
	switch {
	case c.IsSet("node") && !c.Bool("dry-run"):
		return usageErrorf("--node goes with --dry-run; to update one node only, use --canary %s", c.String("node"))
	case c.IsSet("canary") && c.String("canary") == "":
		return usageErrorf("--canary is empty; give a node's name, or a tag as K=V")
	}
	release, err := luart.Build(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	own := release.Compare(nil)
	if app := c.String("app"); app != "" && app != own.App {
		return usageErrorf("%s is the app %q, not %q; leave --app out", c.Args().First(), own.App, app)
	}
	fleet, err := connectToPublish(c)
	if err != nil {
		return err
	}
	defer fleet.Close()
	choices := luart.Publishing{Force: c.Bool("force"), New: c.Bool("new"), Canary: c.String("canary")}
	if c.Bool("dry-run") {
		return dryRun(c, fleet, release, choices)
	}
	warn(c, own.Warnings)
	return followRollout(c, wait, func(wait luart.Wait) (luart.Rollout, error) {
		choices.Wait = wait
		return fleet.Publish(c.Context, release, choices)
	})
}

func connectToPublish(c *cli.Context) (*luart.Fleet, error) {
	if err := luart.MayPublish(access(c)); err != nil {
		return nil, err
	}
	return connect(c)
}

// reissue follows a release whose files the fleet has already.
func reissue(c *cli.Context, mostArgs int, issue func(*luart.Fleet, luart.Wait) (luart.Rollout, error)) error {
	wait, err := waitChoices(c)
	if err = cmp.Or(wantArgs(c, 0, mostArgs), err); err != nil {
		return err
	}
	fleet, err := connectToPublish(c)
	if err != nil {
		return err
	}
	defer fleet.Close()
	return followRollout(c, wait, func(wait luart.Wait) (luart.Rollout, error) { return issue(fleet, wait) })
}
