package main

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/urfave/cli/v3"
)

func messagesCommand() *cli.Command {
	return &cli.Command{
		Name: "messages", Usage: "list a node's held, queued and dead messages; retry or drop the dead",
		Description: "Held messages wait for a newer version or in a mirror, and queued ones for another node. Dead letters\n" +
			"are durable messages that could not run, or whose handler failed. The table counts those that are alike;\n" +
			"--json lists each, with its arguments. --retry exits 1 if some fail again, and those stay.",
		Flags: []cli.Flag{
			nodeFlag("use the node that matches `SELECTOR` (default the only one, or this home's)"),
			&cli.BoolFlag{Name: "retry", Usage: "deliver the dead letters again, oldest first"},
			&cli.BoolFlag{Name: "drop", Usage: "delete the dead letters; needs a publisher"},
			&cli.BoolFlag{Name: "held", Usage: "with --drop: delete instead the messages that wait for a newer version"},
			jsonFlag(),
		},
		Action: action(messages),
	}
}

func messages(c *invocation) error {
	connect, action := withFleet, listMessages
	switch {
	case c.Bool("retry") && c.Bool("drop"):
		return fault.Inputf("--retry and --drop exclude each other; choose one")
	case c.Bool("held") && !c.Bool("drop"):
		return fault.Inputf("--held goes with --drop; the list always has the held messages")
	case c.Bool("retry"):
		action = retryMessages
	case c.Bool("drop"):
		connect, action = asPublisher, dropMessages
	}
	return connect(c, func(c *invocation, fleet *access.Fleet) error {
		node, err := fleet.OneNode(c.StringSlice("node")...)
		if err != nil {
			return err
		}
		return action(c, fleet, node)
	})
}

func listMessages(c *invocation, fleet *access.Fleet, node mesh.Member) error {
	list, err := fleet.Messages(c.Context, node.ID)
	switch {
	case err != nil:
		return err
	case c.Bool("json"):
		return printJSON(c, map[string]any{"node": node.Name, "messages": list})
	case len(list) == 0:
		say(c, "%s has no held or queued messages, and no dead letters.", console.Word(node.Name))
	default:
		stdout(c).Print(messageRows(list)...)
	}
	return nil
}

// messageRows has one row for all messages that differ only in their arguments.
func messageRows(list []protocol.Message) []console.Row {
	type likeness struct{ state, message, from, version, to, reason string }
	var order []likeness
	counts := map[likeness]int{}
	for _, m := range list {
		like := likeness{m.State, m.Export + "." + m.Method, m.From, m.Version, m.To, m.Reason}
		if m.Kind != "" {
			like.reason = m.Kind + ": " + m.Reason
		}
		if counts[like] == 0 {
			order = append(order, like)
		}
		counts[like]++
	}
	styles := map[string]console.Style{"held": console.Yellow, "dead": console.Red}
	rows := make([]console.Row, len(order))
	for i, like := range order {
		rows[i] = console.Row{
			{Style: styles[like.state], Text: like.state}, {Text: strconv.Itoa(counts[like])}, {Text: like.message},
			{Text: like.from}, {Text: like.version}, {Text: like.to}, {Text: like.reason},
		}
	}
	return console.Table([]string{"STATE", "COUNT", "MESSAGE", "FROM", "VERSION", "TO", "WHY"}, rows)
}

func retryMessages(c *invocation, fleet *access.Fleet, node mesh.Member) error {
	result, err := fleet.Retry(c.Context, node.ID)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		err = printJSON(c, result)
	} else {
		say(c, "Retried %s on %s.", counted(result.Retried, "dead letter"), console.Word(node.Name))
	}
	if result.Failed > 0 {
		return fmt.Errorf("%d failed again; `luat-go messages --node %s` says why", result.Failed, console.Word(cmp.Or(append(c.StringSlice("node"), node.Name)...)))
	}
	return err
}

func dropMessages(c *invocation, fleet *access.Fleet, node mesh.Member) error {
	count, err := fleet.DropMessages(c.Context, node.ID, c.Bool("held"))
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, map[string]int{"dropped": count})
	}
	what := "dead letter"
	if c.Bool("held") {
		what = "held message"
	}
	say(c, "Dropped %s on %s.", counted(count, what), console.Word(node.Name))
	return nil
}
