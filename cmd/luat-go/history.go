package main

import (
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/zone"
	"github.com/urfave/cli/v3"
)

func historyCommand() *cli.Command {
	return &cli.Command{
		Name: "history", Usage: "list the app's last 20 releases, the newest first", Flags: []cli.Flag{jsonFlag()},
		Action: action(func(c *invocation) error { return withFleet(c, history) }),
	}
}

func history(c *invocation, fleet *access.Fleet) error {
	app, entries, err := fleet.History(c.Context, c.String("app"))
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, struct {
			App      string         `json:"app"`
			Releases []client.Entry `json:"releases"`
		}{app, entries})
	}
	rollouts, err := fleet.Rollouts(c.Context)
	if err != nil {
		return err
	}
	rollouts = rolloutsOf(rollouts, app)
	var rows []console.Row
	for _, entry := range entries {
		var remark console.Span
		switch {
		case entry.Current && len(rollouts) > 0 && rollouts[0].Halted:
			remark = console.Span{Style: console.Red, Text: "halted"}
		case entry.Waves != "" && len(rollouts) > 0:
			remark = console.Span{Style: console.Yellow, Text: "in waves " + entry.Waves}
		case entry.Canary != "":
			remark = console.Span{Style: console.Yellow, Text: "canary on " + entry.Canary}
		case entry.Current:
			remark = console.Span{Style: console.Green, Text: "current"}
		case entry.RolledBack:
			remark = console.Span{Style: console.Red, Text: "rolled back"}
		}
		rows = append(rows, console.Row{
			{Text: app}, {Text: entry.Version}, {Style: console.Dim, Text: shortHash(entry.Hash)}, {Text: entry.Kind}, {Text: entry.By},
			{Text: entry.At.In(zone.Local()).Format("2006-01-02 15:04:05")}, remark,
		})
	}
	stdout(c).Print(console.Table([]string{"APP", "VERSION", "HASH", "HOW", "BY", "WHEN", "NOTE"}, rows)...)
	stdout(c).Print(rolloutRows(rollouts)...)
	return nil
}
