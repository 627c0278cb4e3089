package main

import (
	"strings"

	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/urfave/cli/v3"
)

func tagCommand() *cli.Command {
	return &cli.Command{
		Name: "tag", ArgsUsage: "NODE K=V...", Usage: "set a node's tags from afar; K= removes one",
		Description: "NODE is a name, an id, or a tag as K=V for each node that has it. These tags hold over those of\n" +
			"`run --tag`. They move no node within a rollout that has begun. Only a publisher may.",
		Flags: []cli.Flag{jsonFlag()},
		Action: action(func(c *invocation) error {
			tags, err := keysAndValues(c.Args().Tail())
			if err != nil {
				return err
			}
			return onNamed(c, c.Args().Slice()[:1], func(fleet *access.Fleet, nodes []mesh.Member) error {
				delivery, err := fleet.Tag(c.Context, nodes, tags)
				if err != nil {
					return err
				}
				return reportDelivery(c, "Changed the tags of", delivery)
			})
		}),
	}
}

func pinCommand() *cli.Command {
	return &cli.Command{
		Name: "pin", ArgsUsage: "NODE...", Usage: "keep a node on the release that it runs",
		Description: "NODE is a name, an id, or a tag as K=V, and must be in reach. `publish` and `rollback` pass a\n" +
			"pinned node over, and it still gets settings. Only a publisher may.",
		Flags: []cli.Flag{jsonFlag()}, Action: action(changePins(true, "Pinned")),
	}
}

func unpinCommand() *cli.Command {
	return &cli.Command{
		Name: "unpin", ArgsUsage: "NODE...", Usage: "let a pinned node take the fleet's release",
		Flags: []cli.Flag{jsonFlag()}, Action: action(changePins(false, "Unpinned")),
	}
}

func changePins(pinned bool, done string) func(*invocation) error {
	return func(c *invocation) error {
		return onNamed(c, c.Args().Slice(), func(fleet *access.Fleet, nodes []mesh.Member) error {
			delivery, err := fleet.Pin(c.Context, nodes, pinned)
			if err != nil {
				return err
			}
			return reportDelivery(c, done, delivery)
		})
	}
}

// onNamed is asPublisher, with the nodes that the selectors match. A name must stand for one node.
func onNamed(c *invocation, selectors []string, action func(*access.Fleet, []mesh.Member) error) error {
	return asPublisher(c, func(c *invocation, fleet *access.Fleet) error {
		exact := make([]string, len(selectors))
		for i, selector := range selectors {
			exact[i] = selector
			if !strings.Contains(selector, "=") {
				node, err := fleet.Find(selector)
				if err != nil {
					return err
				}
				exact[i] = node.ID
			}
		}
		nodes, err := fleet.Targets(c.Context, exact...)
		if err != nil {
			return err
		}
		return action(fleet, nodes)
	})
}
