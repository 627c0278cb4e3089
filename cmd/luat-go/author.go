package main

import (
	"cmp"
	"path/filepath"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/cli/luaspec"
	"github.com/luat-go/luat-go/internal/cli/scaffold"
	"github.com/urfave/cli/v3"
)

// failureLogLines is how much of the nodes' output a failure shows; -v shows it all.
const failureLogLines = 20

func initCommand() *cli.Command {
	return &cli.Command{
		Name: "init", ArgsUsage: "[DIR]", Usage: "write a working app, a spec and editor settings",
		Description: "Never overwrites a file. A folder that has an app gets only the settings and API stubs\n" +
			"for the Lua language server.",
		Flags:  []cli.Flag{jsonFlag()},
		Action: action(initApp),
	}
}

func testCommand() *cli.Command {
	return &cli.Command{
		Name: "test", ArgsUsage: "[PATH...]", Usage: "run an app's specs on a simulated fleet",
		Description: "Runs each *_spec.lua under the paths, or under this folder. Every test gets real nodes of its\n" +
			"own, on a simulated network and on simulated time. No real fleet or home is touched.\n" +
			"Exits with 1 if a test fails, and with 2 if a spec does not load or there is none.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "run", Usage: "run only the tests that have `TEXT` in their names"},
			&cli.DurationFlag{Name: "timeout", Value: luaspec.DefaultLimit, Usage: "stop a test after this `DURATION` of real time"},
			&cli.BoolFlag{Name: "verbose", Aliases: []string{"v"}, Usage: "show all that the nodes print and log"},
			jsonFlag(),
		},
		Action: action(testApp),
	}
}

func initApp(c *invocation) error {
	dir := cmp.Or(c.Args().First(), ".")
	outcome, err := scaffold.Write(dir)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, outcome)
	}
	for _, name := range outcome.Created {
		say(c, "created %s", filepath.Join(dir, name))
	}
	for _, name := range outcome.Kept {
		say(c, "kept    %s", filepath.Join(dir, name))
	}
	if slices.Contains(outcome.Created, "app.lua") {
		note(c, "In that folder, try `luat-go test` and `luat-go run --watch app.lua`.")
	}
	return nil
}

type testReport struct {
	Passed int              `json:"passed"`
	Failed int              `json:"failed"`
	Tests  []luaspec.Result `json:"tests"`
}

func testApp(c *invocation) error {
	var report testReport
	file := ""
	options := luaspec.Options{Paths: c.Args().Slice(), Filter: c.String("run"), Limit: c.Duration("timeout")}
	err := luaspec.Run(c.Context, luaspec.Host(), options, func(result luaspec.Result) {
		if result.Passed {
			report.Passed++
		} else {
			report.Failed++
		}
		if result.Passed && !c.Bool("verbose") {
			result.Log = []string{}
		}
		if c.Bool("json") {
			report.Tests = append(report.Tests, result)
			return
		}
		if result.File != file {
			file = result.File
			stdout(c).Print(console.Text(console.Bold, "%s", file))
		}
		stdout(c).Print(resultRows(result, c.Bool("verbose"))...)
	})
	switch {
	case err != nil:
	case c.Bool("json"):
		err = printJSON(c, report)
	case report.Failed > 0:
		stdout(c).Print(console.Text(console.Red, "%d passed, %d failed", report.Passed, report.Failed))
	default:
		stdout(c).Print(console.Text(console.Green, "%d passed", report.Passed))
	}
	if err == nil && report.Failed > 0 {
		return cli.Exit("", exitFailed)
	}
	return err
}

func resultRows(result luaspec.Result, wholeLog bool) []console.Row {
	verdict := console.Span{Style: console.Green, Text: "  ok   "}
	if !result.Passed {
		verdict = console.Span{Style: console.Red, Text: "  FAIL "}
	}
	rows := []console.Row{{verdict, {Text: result.Name}}}
	add := func(style console.Style, text string) {
		for line := range strings.Lines(text) {
			rows = append(rows, console.Text(style, "       %s", strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", "  ")))
		}
	}
	add(console.Plain, result.Error)
	add(console.Dim, result.Traceback)
	log := result.Log
	if earlier := len(log) - failureLogLines; earlier > 0 && !wholeLog {
		add(console.Dim, "(-v shows "+counted(earlier, "earlier line")+")")
		log = log[earlier:]
	}
	add(console.Dim, strings.Join(log, "\n"))
	return rows
}
