package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/urfave/cli/v3"
)

func logsCommand() *cli.Command {
	return &cli.Command{
		Name: "logs", Usage: "show what the nodes and their apps have logged and printed",
		Description: "Merges the logs of the nodes in reach by time. What an app prints counts as info. An error that\n" +
			"repeats is shown once, with a count.",
		Flags: []cli.Flag{
			nodeFlag("show only the nodes that match `SELECTOR`"),
			&cli.BoolFlag{Name: "follow", Aliases: []string{"f"}, Usage: "go on with new lines until Ctrl-C"},
			&cli.DurationFlag{Name: "since", Usage: "leave out what is older than this"},
			&cli.StringFlag{Name: "level", Usage: "the lowest `LEVEL` to show: debug, info, warn or error"},
			&cli.IntFlag{Name: "tail", Aliases: []string{"n"}, Config: cli.IntegerConfig{Base: 10}, Usage: "begin with the last `N` lines"},
			&cli.BoolFlag{Name: "json", Usage: "print one JSON object a line"},
		},
		Action: action(logs),
	}
}

func logs(c *invocation) error {
	if _, err := logbook.ParseLevel(c.String("level")); err != nil {
		return fault.Inputf("--level %w", err)
	}
	query := access.LogQuery{
		Nodes: c.StringSlice("node"), App: c.String("app"), Since: c.Duration("since"), Level: c.String("level"),
		Tail: c.Int("tail"), Follow: c.Bool("follow"),
	}
	if c.IsSet("since") && query.Since == 0 || c.IsSet("tail") && query.Tail == 0 {
		query.Since = 1 // in a query, zero means everything
	}
	return withFleet(c, func(c *invocation, fleet *access.Fleet) error { return printLogs(c, fleet, query) })
}

func printLogs(c *invocation, fleet *access.Fleet, query access.LogQuery) error {
	if query.App != "" && !query.Follow {
		nodes := fleet.Status(c.Context)
		if len(ofApp(nodes, query.App)) == 0 {
			return unknownApp(query.App, nodes)
		}
	}
	screen, labels := stdout(c), map[string]string{}
	show := func(entry logbook.Entry) error {
		if _, known := labels[entry.ID]; !known {
			labels = memberLabels(fleet.Members())
		}
		entry.Node = cmp.Or(labels[entry.ID], entry.Node)
		return screen.Log(logLine(entry))
	}
	if c.Bool("json") {
		show = func(entry logbook.Entry) error { return printJSON(c, entry) }
	}
	ctx, stop := context.WithCancel(c.Context)
	defer stop()
	var writeErr error
	err := fleet.ReadLogs(ctx, query, func(entry logbook.Entry) {
		writeErr = cmp.Or(writeErr, show(entry))
		if writeErr != nil {
			stop()
		}
	})
	return cmp.Or(err, writeErr)
}

// memberLabels returns what to call each member, by its id.
func memberLabels(members []mesh.Member) map[string]string {
	labels, label := map[string]string{}, labeller(members, func(m mesh.Member) (id, name string) { return m.ID, m.Name })
	for _, member := range members {
		labels[member.ID] = label(member)
	}
	return labels
}

func logLine(entry logbook.Entry) console.LogLine {
	line := console.LogLine{Time: entry.Time, Node: entry.Node, Message: entry.Message, Traceback: entry.Traceback}
	_ = line.Level.UnmarshalText([]byte(entry.Level)) // an unknown one shows as info
	if entry.Count > 1 {
		line.Message += fmt.Sprintf(" (%d times)", entry.Count)
	}
	for _, key := range slices.Sorted(maps.Keys(entry.Fields)) {
		line.Fields = append(line.Fields, slog.String(key, entry.Fields[key]))
	}
	return line
}
