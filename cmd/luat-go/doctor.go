package main

import (
	"fmt"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/urfave/cli/v3"
)

func doctorCommand() *cli.Command {
	return &cli.Command{
		Name: "doctor", Usage: "check the network and the machines, and say what to do",
		Description: "Tries the network interfaces, mDNS, every known address, each --peer and the relay. Then it looks\n" +
			"for a nearly full disk, a wrong clock and heat, here and on each node in reach. It takes a few seconds,\n" +
			"and exits with 1 if it found a problem.",
		Flags: []cli.Flag{jsonFlag()}, Action: action(doctor),
	}
}

func doctor(c *invocation) error {
	findings, err := access.Doctor(c.Context, fleetOptions(c))
	if err != nil {
		return err
	}
	problems := 0
	var rows []console.Row
	for _, found := range findings {
		mark := console.Span{Style: console.Green, Text: "ok       "}
		if found.Problem {
			mark, problems = console.Span{Style: console.Red, Text: "problem  "}, problems+1
		} else if found.Advice != "" {
			mark = console.Span{Style: console.Yellow, Text: "note     "}
		}
		rows = append(rows, console.Row{mark, {Text: found.What}})
		if found.Advice != "" {
			rows = append(rows, console.Text(console.Dim, "         %s", found.Advice))
		}
	}
	if c.Bool("json") {
		err = printJSON(c, map[string][]mesh.Finding{"findings": findings})
	} else {
		stdout(c).Print(rows...)
	}
	if problems > 0 {
		return fmt.Errorf("found %s", counted(problems, "problem"))
	}
	return err
}
