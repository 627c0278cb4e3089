package main

import (
	"cmp"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/urfave/cli/v3"
)

func fleetCommand() *cli.Command {
	return &cli.Command{
		Name: "fleet", Usage: "list, make or choose this home's fleets", Flags: []cli.Flag{jsonFlag()}, Action: action(listFleets),
		Commands: []*cli.Command{
			{Name: "list", Usage: "list the home's fleets; a star marks the current one", Flags: []cli.Flag{jsonFlag()}, Action: action(listFleets)},
			{
				Name: "new", ArgsUsage: "[NAME]", Usage: "make a fleet that this home owns, and use it", Flags: []cli.Flag{jsonFlag()},
				Action: action(changeFleet((*home.Home).NewFleet, "Made the fleet %s (%s). Add a machine with `luat-go invite`.")),
			},
			{
				Name: "use", ArgsUsage: "NAME", Usage: "make a fleet the current one, by name or id", Flags: []cli.Flag{jsonFlag()},
				Action: action(changeFleet((*home.Home).Use, "Now using the fleet %s (%s).")),
			},
		},
	}
}

// fleetInfo describes a home's part in a fleet.
type fleetInfo struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Role is owner, publisher or member.
	Role    string `json:"role"`
	Current bool   `json:"current"`
}

func describeFleet(fleet *home.Fleet, current bool) fleetInfo {
	info := fleetInfo{ID: fleet.ID(), Name: fleet.Name(), Role: fleet.Membership().Grant.Role.String(), Current: current}
	if _, err := fleet.Owner(); err == nil {
		info.Role = "owner"
	}
	return info
}

// homeFleets lists the fleets of a home that can be read. The error tells of the others.
func homeFleets(dir string) ([]fleetInfo, error) {
	list := []fleetInfo{}
	h, err := home.Open(dir)
	if err != nil {
		return list, access.HomeError(err)
	}
	fleets, err := h.Fleets()
	current, _ := h.Fleet("") // err has the cause
	for _, fleet := range fleets {
		list = append(list, describeFleet(fleet, current != nil && fleet.ID() == current.ID()))
	}
	return list, access.HomeError(err)
}

func changeFleet(change func(h *home.Home, name string) (*home.Fleet, error), report string) func(*invocation) error {
	return func(c *invocation) error {
		fleet, err := access.InHome(c.String("home"), change, c.Args().First())
		if err != nil {
			return err
		}
		if c.Bool("json") {
			return printJSON(c, describeFleet(fleet, true))
		}
		say(c, report, console.Word(fleet.Name()), fleet.ID())
		return nil
	}
}

func listFleets(c *invocation) error {
	fleets, err := homeFleets(c.String("home"))
	if c.Bool("json") {
		return cmp.Or(err, printJSON(c, map[string][]fleetInfo{"fleets": fleets}))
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
