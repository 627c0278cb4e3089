package main

import (
	"slices"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/urfave/cli/v3"
)

func publishCommand() *cli.Command {
	return &cli.Command{
		Name: "publish", ArgsUsage: "FILE", Usage: "sign an app, and update every node to it",
		Description: "Returns when every node in reach runs the release, and names each one that does not, and why.\n" +
			"Nodes that are away take it when they return. With nobody in reach, nothing is published.\n" +
			"The fleet carries out waves by itself, and halts them at the first failure. Pinned nodes are passed over.",
		Flags: slices.Concat([]cli.Flag{
			&cli.BoolFlag{Name: "dry-run", Usage: "publish nothing: show what changes, and rehearse on a copy of a node's state"},
			nodeFlag("with --dry-run, copy the state of the node that matches `SELECTOR` (default a canary, this home's node, or else any)"),
			&cli.StringSliceFlag{Name: "canary", Usage: "update only the nodes that match `SELECTOR`, until promote. With the same release again, it adds nodes"},
			&cli.StringFlag{Name: "waves", Usage: "update in `WAVES`, each when the one before has passed probation: running totals or selectors, as in 1,25%,100% or room=lab,100%"},
			&cli.DurationFlag{Name: "probation", Usage: "give this release a probation of this length on every node (default each node's own)"},
			&cli.BoolFlag{Name: "new", Usage: "allow an app name that the fleet does not know"},
			&cli.BoolFlag{Name: "force", Usage: "ignore ready, retry failed nodes, and allow a used version, a broken API or a migration that does not run"},
		}, waitFlags()),
		Action: action(publish),
	}
}

func promoteCommand() *cli.Command {
	return &cli.Command{
		Name: "promote", Usage: "end a canary or waves, and give their release to every node",
		Description: "It refuses if the release has failed on a node of the rollout, which halts that.",
		Flags: append([]cli.Flag{
			&cli.BoolFlag{Name: "force", Usage: "promote after a halt too, and have the failed nodes try again"},
		}, waitFlags()...),
		Action: action(func(c *invocation) error {
			return followRollout(c, func(fleet *access.Fleet, wait client.Wait) (client.Rollout, error) {
				if c.Bool("force") {
					return fleet.ForcePromote(c.Context, c.String("app"), wait)
				}
				return fleet.Promote(c.Context, c.String("app"), wait)
			})
		}),
	}
}

func rollbackCommand() *cli.Command {
	return &cli.Command{
		Name: "rollback", ArgsUsage: "[VERSION]", Usage: "take every node back to an earlier release",
		Description: "Goes back one release, or to VERSION, or ends a canary or waves. It runs the down migrations,\nand ignores ready. Without VERSION it passes over a release that no node in reach has run.\nCode that was replaced under its version counts as a release.",
		Flags: append([]cli.Flag{
			&cli.BoolFlag{Name: "discard-state", Usage: "where a down is missing or fails, give up the work since its up"},
		}, waitFlags()...),
		Action: action(func(c *invocation) error {
			return followRollout(c, func(fleet *access.Fleet, wait client.Wait) (client.Rollout, error) {
				return fleet.Rollback(c.Context, c.String("app"), c.Args().First(), c.Bool("discard-state"), wait)
			})
		}),
	}
}

func waitFlags() []cli.Flag {
	return []cli.Flag{
		&cli.DurationFlag{Name: "timeout", Usage: "stop waiting after this long (default a minute in which no node moves)"},
		&cli.IntFlag{Name: "expect", Config: cli.IntegerConfig{Base: 10}, Usage: "wait until `N` nodes run the release"},
		&cli.StringFlag{Name: "wait", Value: "running", Usage: "wait for each node to be in this `STATE`: running, or healthy after probation"},
		&cli.BoolFlag{Name: "no-wait", Usage: "return as soon as one node has stored the release"},
		jsonFlag(),
	}
}

func waitOptions(c *invocation) (client.Wait, error) {
	wait := client.Wait{Timeout: c.Duration("timeout"), Expect: c.Int("expect"), Healthy: c.String("wait") == "healthy", None: c.Bool("no-wait")}
	switch {
	case !wait.Healthy && c.String("wait") != "running":
		return wait, fault.Inputf("--wait %q is not a state to wait for; choose running or healthy", c.String("wait"))
	case wait.None && (c.IsSet("wait") || wait.Expect > 0):
		return wait, fault.Inputf("--no-wait does not go with --wait or --expect")
	}
	return wait, nil
}

func publish(c *invocation) error {
	switch {
	case c.IsSet("node") && !c.Bool("dry-run"):
		return fault.Inputf("--node goes with --dry-run; to update one node only, use --canary %s", c.StringSlice("node")[0])
	case slices.Contains(c.StringSlice("canary"), ""):
		return fault.Inputf("--canary is empty; give a node's name, or a tag as K=V")
	case c.IsSet("waves") && c.String("waves") == "":
		return fault.Inputf("--waves is empty; give running totals or selectors, as in 1,25%%,100%%")
	case c.IsSet("probation") && c.Duration("probation") <= 0:
		return fault.Inputf("--probation must be above zero, as in 10m")
	}
	release, err := access.Build(c.Context, c.Args().First(), nil)
	if err != nil {
		return err
	}
	if app := c.String("app"); app != "" && app != release.Content.App {
		return fault.Inputf("%s is the app %q, not %q; leave --app out", c.Args().First(), release.Content.App, app)
	}
	options := client.Publishing{
		Force: c.Bool("force"), New: c.Bool("new"), Canary: c.StringSlice("canary"), Waves: c.String("waves"), Probation: c.Duration("probation"),
	}
	if c.Bool("dry-run") {
		return asPublisher(c, func(c *invocation, fleet *access.Fleet) error {
			preview, err := fleet.Rehearse(c.Context, release, c.StringSlice("node"), options)
			return showPreview(c, preview, err, console.Text(console.Plain, "Nothing was published."))
		})
	}
	return followRollout(c, func(fleet *access.Fleet, wait client.Wait) (client.Rollout, error) {
		warn(c, release.Warnings)
		options.Wait, options.Warn = wait, func(warnings []string) { warn(c, warnings) }
		return fleet.Publish(c.Context, release.Bundle, options)
	})
}

// followRollout connects as a publisher, calls roll with the options of waitFlags, and shows how it goes.
func followRollout(c *invocation, roll func(*access.Fleet, client.Wait) (client.Rollout, error)) error {
	wait, err := waitOptions(c)
	if err != nil {
		return err
	}
	return asPublisher(c, func(c *invocation, fleet *access.Fleet) error {
		return showRollout(c, wait, func(wait client.Wait) (client.Rollout, error) { return roll(fleet, wait) })
	})
}
