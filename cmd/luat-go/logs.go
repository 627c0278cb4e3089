package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

func logsCommand() *cli.Command {
	return &cli.Command{
		Name: "logs", Usage: "show what the nodes and their apps have logged and printed",
		Description: "Merges the logs of the nodes in reach by time. What an app prints counts as info. An error that\n" +
			"repeats is shown once, with a count.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "node", Usage: "show only the node with this `NAME` or id"},
			&cli.BoolFlag{Name: "follow", Aliases: []string{"f"}, Usage: "go on with new lines until Ctrl-C"},
			&cli.DurationFlag{Name: "since", Usage: "leave out what is older than this"},
			&cli.StringFlag{Name: "level", Usage: "the lowest `LEVEL` to show: debug, info, warn or error"},
			&cli.IntFlag{Name: "tail", Aliases: []string{"n"}, Usage: "begin with the last `N` lines"},
			&cli.BoolFlag{Name: "json", Usage: "print one JSON object a line"},
		},
		Action: logs,
	}
}

func logs(c *cli.Context) error {
	level, err := parseLevel("level", cmp.Or(c.String("level"), "debug"))
	if err = cmp.Or(wantArgs(c, 0, 0), err); err != nil {
		return err
	}
	query := luart.LogQuery{
		Node: c.String("node"), App: c.String("app"), Since: c.Duration("since"), Level: strings.ToLower(level.String()),
		Tail: c.Int("tail"), Follow: c.Bool("follow"),
	}
	if c.IsSet("since") && query.Since == 0 || c.IsSet("tail") && query.Tail == 0 {
		query.Since = 1 // to luart a zero means everything
	}
	fleet, err := connect(c)
	if err != nil {
		return err
	}
	defer fleet.Close()
	if query.App != "" && !query.Follow {
		if nodes := fleet.Status(c.Context); len(ofApp(nodes, query.App)) == 0 {
			return unknownApp(query.App, nodes)
		}
	}
	screen := stdout(c)
	show := func(entry luart.LogEntry) error { return screen.Log(logLine(entry)) }
	if c.Bool("json") {
		show = func(entry luart.LogEntry) error { return printJSON(c, entry) }
	}
	ctx, stop := context.WithCancel(c.Context)
	defer stop()
	var unwritten error
	err = fleet.Logs(ctx, query, func(entry luart.LogEntry) {
		if unwritten = cmp.Or(unwritten, show(entry)); unwritten != nil {
			stop()
		}
	})
	return cmp.Or(err, unwritten)
}

func logLine(entry luart.LogEntry) console.LogLine {
	line := console.LogLine{Time: entry.Time, Node: entry.Node, Message: entry.Message, Traceback: entry.Traceback}
	_ = line.Level.UnmarshalText([]byte(entry.Level)) // an unknown one shows as info
	if entry.Count > 1 {
		line.Message += fmt.Sprintf(" (%d times)", entry.Count)
	}
	for _, key := range slices.Sorted(maps.Keys(entry.Fields)) {
		line.Fields = append(line.Fields, console.Field{Key: key, Value: entry.Fields[key]})
	}
	return line
}
