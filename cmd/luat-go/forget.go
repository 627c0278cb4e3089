package main

import (
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/urfave/cli/v3"
)

func forgetCommand() *cli.Command {
	return &cli.Command{
		Name: "forget", ArgsUsage: "NODE...", Usage: "drop nodes that are gone for good",
		Description: "Each NODE is a name, an id, or a tag as K=V, which picks all offline nodes that have it. Calls and\n" +
			"ordinary messages that wait for a node fail. Durable messages go to its replacement, a node of the\n" +
			"same name, so start that first. If any has none, nothing changes and the exit code is 2.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "discard-messages", Usage: "delete the durable messages that no replacement takes; needs a publisher"},
		},
		Action: action(func(c *invocation) error {
			if c.Bool("discard-messages") {
				return asPublisher(c, forget)
			}
			return withFleet(c, forget)
		}),
	}
}

func forget(c *invocation, fleet *access.Fleet) error {
	dropped, err := fleet.Forget(c.Context, c.Bool("discard-messages"), c.Args().Slice()...)
	for _, node := range dropped {
		say(c, "Forgot %s.", console.Word(node.Name))
		if node.HandedOver > 0 {
			say(c, "Handed %s to its replacement.", counted(node.HandedOver, "durable message"))
		}
		if node.Discarded > 0 {
			say(c, "Discarded %s.", counted(node.Discarded, "durable message"))
		}
	}
	return err
}
