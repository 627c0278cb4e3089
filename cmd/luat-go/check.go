package main

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/urfave/cli/v3"
)

const (
	// searchLimit is how long check looks for a node when no --peer or --relay names one.
	searchLimit = 500 * time.Millisecond
	// mostFileRows bounds the list of changed files; --json has them all.
	mostFileRows = 50
)

func checkCommand() *cli.Command {
	return &cli.Command{
		Name: "check", ArgsUsage: "FILE", Usage: "find errors and API breaks without running the app",
		Description: "Builds the release and shows its API. If a node of this home's fleet answers at once, it also\n" +
			"shows the difference from the fleet's release. It needs no fleet, and makes none. A method or\n" +
			"export that is removed without a new major version exits with 2.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "against", TakesFile: true, Usage: "compare with the app in `OLD_FILE`, not with the fleet's release"},
			jsonFlag(),
		},
		Action: action(check),
	}
}

func check(c *invocation) error {
	release, err := access.Build(c.Context, c.Args().First(), nil)
	if err != nil {
		return err
	}
	preview, err := compareRelease(c, release)
	if err != nil {
		return err
	}
	return showPreview(c, preview, brokenAPI(preview), console.Text(console.Green, "No errors."))
}

func compareRelease(c *invocation, release access.Release) (client.Preview, error) {
	if c.IsSet("against") {
		earlier, err := access.Build(c.Context, c.String("against"), nil)
		if err != nil {
			return client.Preview{}, err
		}
		return release.Compare(earlier.Content), nil
	}
	ctx, options := c.Context, fleetOptions(c)
	if len(options.Peers) == 0 && options.Relay == "" {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, searchLimit)
		defer cancel()
	}
	fleet, err := access.Connect(ctx, options)
	switch {
	case err == nil:
		defer fleet.Close()
		return release.Compare(fleet.Content(c.Context, release.Content.App)), nil
	case errors.Is(err, fault.ErrUnreachable):
		note(c, "No node answered, so the app is not compared with the fleet's release.")
	case c.IsSet("fleet"):
		return client.Preview{}, err
	}
	return release.Compare(nil), c.Context.Err()
}

func brokenAPI(p client.Preview) error {
	var breaks []string
	for _, change := range p.API {
		if change.Breaking {
			breaks = append(breaks, change.String())
		}
	}
	from, err := crdt.ParseVersion(p.From)
	to, _ := crdt.ParseVersion(p.Version) // the build has read it
	if len(breaks) > 0 && err == nil && to.Major() <= from.Major() {
		return fault.Inputf("version %s would break callers that run %s (%s); raise the major version", p.Version, p.From, strings.Join(breaks, ", "))
	}
	return nil
}

func warn(c *invocation, warnings []string) {
	for _, warning := range warnings {
		console.Open(c.ErrWriter).Print(console.Row{{Style: console.Yellow, Text: "warning: "}, {Text: warning}})
	}
}

// showPreview prints p and returns problem. If there is none, the text ends with success.
func showPreview(c *invocation, p client.Preview, problem error, success console.Row) error {
	if c.Bool("json") {
		return cmp.Or(problem, printJSON(c, p))
	}
	warn(c, p.Warnings)
	stdout(c).Print(previewRows(p)...)
	if problem == nil {
		stdout(c).Print(success)
	}
	return problem
}

func previewRows(p client.Preview) []console.Row {
	title := console.Row{{Style: console.Bold, Text: p.App + " " + p.Version}, {Style: console.Dim, Text: " " + shortHash(p.Hash)}}
	switch {
	case p.Unchanged:
		title = append(title, console.Span{Text: ", unchanged"})
	case p.From != "":
		title = append(title, console.Span{Text: ", compared with " + p.From})
	}
	rows := []console.Row{title}
	list := func(heading string, items []console.Row) {
		if len(items) > 0 {
			rows = append(append(rows, console.Text(console.Plain, "%s:", heading)), items...)
		}
	}
	var files, methods, changes []console.Row
	for _, change := range p.Files[:min(len(p.Files), mostFileRows)] {
		if p.From == "" {
			files = append(files, console.Text(console.Plain, "  %s", change.Subject))
		} else {
			files = append(files, changeRow(string(change.Action), change.Subject))
		}
	}
	if more := len(p.Files) - mostFileRows; more > 0 {
		files = append(files, console.Text(console.Dim, "  and %d more", more))
	}
	for _, method := range p.Methods {
		methods = append(methods, console.Text(console.Plain, "  %s", method))
	}
	for _, change := range p.API {
		changes = append(changes, changeRow(string(change.Action), change.Subject))
	}
	var waves []console.Row
	for i, names := range p.Waves {
		waves = append(waves, console.Text(console.Plain, "  %d: %s", i+1, cmp.Or(strings.Join(names, ", "), "none")))
	}
	list("Waves", waves)
	list("Files", files)
	list("API", methods)
	if p.From != "" {
		list("API changes", changes)
	}
	if r := p.Rehearsal; r != nil {
		heading := "Rehearsal with no earlier state"
		if r.From != "" {
			heading = "Rehearsal on the state of " + r.Node + " at " + r.From
		}
		steps := []console.Row{console.Text(console.Plain, "  migrations: %s", cmp.Or(strings.Join(r.Migrations, ", "), "none"))}
		if len(r.Unlisted) > 0 {
			steps = append(steps, console.Text(console.Yellow, "  `state` no longer lists: %s; the data is kept until a migration deletes it", strings.Join(r.Unlisted, ", ")))
		}
		if r.Error == "" {
			list(heading, append(steps, console.Text(console.Green, "  passed")))
		} else {
			list(heading, append(steps, console.Text(console.Red, "  failed")))
		}
	}
	return rows
}

func changeRow(action, subject string) console.Row {
	style := map[string]console.Style{"added": console.Green, "removed": console.Red, "changed": console.Yellow}[action]
	return console.Row{{Style: style, Text: "  " + action}, {Text: " " + subject}}
}
