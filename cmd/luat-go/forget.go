package main

import (
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/urfave/cli/v2"
)

func forgetCommand() *cli.Command {
	return &cli.Command{
		Name: "forget", ArgsUsage: "NODE", Usage: "drop a node that is gone for good",
		Description: "Calls and ordinary messages that wait for it fail. Durable messages go to its replacement, a node of\n" +
			"the same name, so start that first. If there is none, nothing changes and the exit code is 2.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "discard-messages", Usage: "delete the durable messages that no replacement takes; needs a publisher"},
		},
		Action: func(c *cli.Context) error {
			if c.Bool("discard-messages") {
				return asPublisher(c, forget)
			}
			return withFleet(c, forget)
		},
	}
}

func forget(c *cli.Context, fleet *access.Fleet) error {
	result, err := fleet.Forget(c.Context, c.Args().First(), c.Bool("discard-messages"))
	if err != nil {
		return err
	}
	say(c, "Forgot %s.", console.Word(c.Args().First()))
	if result.HandedOver > 0 {
		say(c, "Handed %s to its replacement.", counted(result.HandedOver, "durable message"))
	}
	if result.Discarded > 0 {
		say(c, "Discarded %s.", counted(result.Discarded, "durable message"))
	}
	return nil
}
