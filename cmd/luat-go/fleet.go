package main

import (
	"cmp"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

func fleetCommand() *cli.Command {
	return &cli.Command{
		Name: "fleet", Usage: "list, make or choose this home's fleets", Flags: []cli.Flag{jsonFlag()}, Action: listFleets,
		Subcommands: []*cli.Command{
			{Name: "list", Usage: "list the home's fleets; a star marks the current one", Flags: []cli.Flag{jsonFlag()}, Action: listFleets},
			{
				Name: "new", ArgsUsage: "[NAME]", Usage: "make a fleet that this home owns, and use it", Flags: []cli.Flag{jsonFlag()},
				Action: changeFleet(0, luart.NewFleet, "Made the fleet %s (%s). Add a machine with `luat-go invite`."),
			},
			{
				Name: "use", ArgsUsage: "NAME", Usage: "make a fleet the current one, by name or id", Flags: []cli.Flag{jsonFlag()},
				Action: changeFleet(1, luart.UseFleet, "Now using the fleet %s (%s)."),
			},
		},
	}
}

func changeFleet(leastArgs int, change func(home, name string) (luart.FleetInfo, error), report string) cli.ActionFunc {
	return func(c *cli.Context) error {
		if err := wantArgs(c, leastArgs, 1); err != nil {
			return err
		}
		fleet, err := change(c.String("home"), c.Args().First())
		if err != nil {
			return err
		}
		if c.Bool("json") {
			return printJSON(c, fleet)
		}
		say(c, report, console.Word(fleet.Name), fleet.ID)
		return nil
	}
}

func listFleets(c *cli.Context) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	// The fleets that can be read are listed beside an error about the others.
	fleets, err := luart.Fleets(c.String("home"))
	if c.Bool("json") {
		return cmp.Or(err, printJSON(c, map[string][]luart.FleetInfo{"fleets": append([]luart.FleetInfo{}, fleets...)}))
	}
	if len(fleets) == 0 && err == nil {
		note(c, "This home has no fleet yet. `luat-go run FILE` makes one, and `luat-go join TOKEN` joins one.")
	}
	var rows []console.Row
	for _, fleet := range fleets {
		mark := ""
		if fleet.Current {
			mark = "*"
		}
		rows = append(rows, console.Row{{Style: console.Green, Text: mark}, {Text: fleet.Name}, {Text: fleet.Role}, {Text: fleet.ID}})
	}
	stdout(c).Print(console.Table([]string{"", "NAME", "ROLE", "ID"}, rows)...)
	return err
}
