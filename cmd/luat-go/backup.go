package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/storage/archive"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/zone"
	"github.com/urfave/cli/v3"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name: "backup", ArgsUsage: "FILE", Usage: "save a node's state, series and env.dir in a file",
		Description: "The app goes on running. FILE holds no keys, secrets, queued messages or shared data.\n" +
			"It may replace an earlier backup, and no other file. Only a publisher may.",
		Flags:  []cli.Flag{nodeFlag("back up the node that matches `SELECTOR` (default the only one, or this home's)")},
		Action: action(backup),
	}
}

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name: "restore", ArgsUsage: "FILE", Usage: "replace a live node's state, series and env.dir with a backup",
		Description: "The app starts again on the backup, through its migrations. If that fails, nothing changes.\n" +
			"What is replaced is kept on the node, as another backup. Only a publisher may.",
		Flags: []cli.Flag{
			nodeFlag("restore the node that matches `SELECTOR`"),
			&cli.BoolFlag{Name: "discard-state", Usage: "confirm that the node's data is to be replaced"},
		},
		Action: action(restore),
	}
}

func backup(c *invocation) error {
	path, err := outputPath(c.Args().First(), func(file io.Reader) error {
		_, err := archive.NewReader(file)
		return err
	})
	if err != nil {
		return err
	}
	return asPublisher(c, func(c *invocation, fleet *access.Fleet) error {
		node, err := fleet.OneNode(c.StringSlice("node")...)
		if err != nil {
			return err
		}
		var saved client.Backup
		err = durable.WriteFile(path, func(file *os.File) error {
			if err := fleet.Backup(c.Context, node, file); err != nil {
				return err
			}
			if saved, err = client.CheckBackup(file); err != nil {
				return fmt.Errorf("what arrived from %s is no whole backup; try again (%v)", node.Name, err) //nolint:errorlint // the input is not to blame
			}
			return nil
		})
		if err == nil {
			say(c, "saved %s %s of %s in %s: state, series and %s, %s",
				saved.App, saved.Version, node.Name, c.Args().First(), counted(saved.Files, "file"), humanize.Bytes(uint64(saved.Size)))
		}
		return err
	})
}

func restore(c *invocation) error {
	path := c.Args().First()
	if !c.IsSet("node") {
		return fault.Inputf("say which node to restore, with --node NAME")
	}
	file, err := os.Open(path)
	if err != nil {
		return fault.Input(err)
	}
	defer file.Close()
	saved, err := client.CheckBackup(file)
	if err != nil {
		return fault.Inputf("cannot restore from %s: %w", path, err)
	}
	what := fmt.Sprintf("the backup of %s %s on %s from %s", saved.App, saved.Version, saved.Node, saved.Time.In(zone.Local()).Format(time.DateTime))
	if !c.Bool("discard-state") {
		return fault.Inputf("this would replace the state, series and files of %s with %s; add --discard-state to do so", strings.Join(c.StringSlice("node"), ", "), what)
	}
	return asPublisher(c, func(c *invocation, fleet *access.Fleet) error {
		node, err := fleet.OneNode(c.StringSlice("node")...)
		if err != nil {
			return err
		}
		aside, err := fleet.Restore(c.Context, node, saved)
		if err == nil {
			say(c, "%s runs on %s", node.Name, what)
			say(c, "what it replaced is kept on %s, as the backup %s", node.Name, aside)
		}
		return err
	})
}
