package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/urfave/cli/v3"
)

func upgradeCommand() *cli.Command {
	return &cli.Command{
		Name: "upgrade", ArgsUsage: "[PATH...]", Metadata: checksOwnArgs(), Usage: "give the nodes another luat-go",
		Description: "Each PATH is a luat-go binary, an archive from `make dist`, or a folder of those. Each node tries the one\n" +
			"for its platform on probation, and goes back by itself if that fails. Returns when every node in\n" +
			"reach has passed, and names each one that stays behind. Nodes that are away follow when they return.",
		Flags: []cli.Flag{
			nodeFlag("upgrade only the nodes that match `SELECTOR`"),
			&cli.BoolFlag{Name: "rollback", Usage: "go back to the binary before, or with PATH allow a lower version"},
			&cli.BoolFlag{Name: "force", Usage: "ignore ready, and allow another store format, from which there is no way back"},
			&cli.DurationFlag{Name: "timeout", Usage: "stop waiting after this long (default 90 s in which no node moves)"},
			jsonFlag(),
		},
		Action: action(upgradeFleet),
	}
}

func upgradeFleet(c *invocation) error {
	if c.NArg() == 0 && !c.Bool("rollback") {
		return fault.Inputf("give the new luat-go: `luat-go upgrade PATH`, where PATH is a binary or the folder from `make dist`")
	}
	scratch, err := os.MkdirTemp("", "luat-upgrade-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	files, others, err := readBinaries(c.Args().Slice(), scratch)
	if err != nil {
		return fault.Input(err)
	}
	if len(others) > 0 {
		unsupported := "luat-go cannot upgrade itself on " + strings.Join(others, ", ") + " yet"
		if len(files) == 0 {
			return fault.Inputf("%s, so nothing has changed; install it on those machines", unsupported)
		}
		note(c, "%s, so only the binaries for Linux are used.", unsupported)
	}
	return asPublisher(c, func(c *invocation, fleet *access.Fleet) error {
		surviveClosedPipe()
		how := client.Upgrading{Selectors: c.StringSlice("node"), Rollback: c.Bool("rollback"), Force: c.Bool("force"), Timeout: c.Duration("timeout")}
		endProgress := showUpgradeProgress(c, &how)
		result, err := fleet.Upgrade(c.Context, files, how)
		endProgress()
		switch {
		case result.Nodes == nil:
			return err
		case c.Bool("json"):
			return cmp.Or(err, printJSON(c, result))
		}
		stdout(c).Print(upgradeSummary(result)...)
		if errors.Is(err, context.Canceled) {
			return fault.Unreachablef("%s", err.Error()) // other interruptions exit silently
		}
		return err
	})
}

// showUpgradeProgress sets how.Progress, and returns what ends the display.
func showUpgradeProgress(c *invocation, how *client.Upgrading) (end func()) {
	screen := stdout(c)
	switch {
	case c.Bool("json"):
	case screen.Terminal():
		live := console.NewLive(screen)
		how.Progress = func(u client.Upgrade) { live.Show(func(height int) []console.Row { return upgradeRows(u, height) }) }
		return live.Close
	default:
		printed := map[[2]string]bool{}
		how.Progress = func(u client.Upgrade) {
			for _, node := range u.Nodes {
				if step := [2]string{node.ID, string(node.Stage)}; isUnderway(node) && node.Stage != client.UpgradeAsked && !printed[step] {
					printed[step] = true
					screen.Print(console.Text(console.Plain, "%s: %s", node.Name, upgradeStep(node.Stage, "", 0, 0)))
				}
			}
		}
	}
	return func() {}
}

func isUnderway(node client.NodeUpgrade) bool {
	return !node.Stage.Final() && node.Stage != client.UpgradeAway && node.Stage != client.UpgradeReplaced
}

func upgradeStep(stage upgrade.Stage, reason string, fetched, size int64) string {
	switch {
	case stage == upgrade.Fetching && size > 0:
		return fmt.Sprintf("fetching %s of %s", humanize.IBytes(uint64(max(fetched, 0))), humanize.IBytes(uint64(size)))
	case stage == upgrade.Probation:
		return "on probation"
	case reason != "" && stage != client.UpgradeRestarting && stage != client.UpgradeAsked:
		return string(stage) + ": " + reason
	}
	return string(stage)
}

func upgradeRows(u client.Upgrade, height int) []console.Row {
	total, done := len(u.Nodes)-u.Count(client.UpgradeAway, upgrade.Skipped), u.Count(upgrade.Done)
	rows := []console.Row{slices.Concat(
		console.Text(console.Bold, "luat-go %s ", cmp.Or(u.Version, "goes back")),
		console.Bar(console.Green, float64(done)/float64(max(total, 1)), barWidth), console.Text(console.Plain, " %d/%d", done, total),
	)}
	var pending []console.Row
	for _, node := range u.Nodes {
		if isUnderway(node) && len(pending) < min(mostNodeRows, height-2) {
			pending = append(pending, console.Row{{Text: "  " + node.Name}, {Style: console.Dim, Text: upgradeStep(node.Stage, node.Reason, node.Fetched, node.Size)}})
		}
	}
	return append(rows, console.Table(nil, pending)...)
}

// upgradeSummary counts the nodes that are done by what they run, and names the others. Nodes with one reason share a line.
func upgradeSummary(u client.Upgrade) (rows []console.Row) {
	done, behind := map[string]int{}, map[string][]string{}
	for _, node := range u.Nodes {
		if node.Stage == upgrade.Done {
			done[node.Runs]++
			continue
		}
		why := cmp.Or(node.Reason, upgradeStep(node.Stage, "", node.Fetched, node.Size))
		if node.Runs != "" && node.Stage.Final() {
			why = "stays on " + node.Runs + ": " + why
		}
		behind[why] = append(behind[why], node.Name)
	}
	for _, why := range slices.Sorted(maps.Keys(behind)) {
		rows = append(rows, console.Text(console.Yellow, "%s: %s", strings.Join(behind[why], ", "), why))
	}
	for _, version := range mostFirst(done) {
		rows = append(rows, console.Text(console.Green, "luat-go %s runs on %s.", version, counted(done[version], "node")))
	}
	return rows
}

// upgradeNote is what `status` says of a node's upgrade.
func upgradeNote(s upgrade.Status) string {
	if s.Stage == "" || s.Stage == upgrade.Done || s.Stage == upgrade.Skipped {
		return ""
	}
	return fmt.Sprintf("luat-go %s: %s", cmp.Or(s.Version, "rollback"), upgradeStep(s.Stage, s.Reason, s.Fetched, s.Size))
}
