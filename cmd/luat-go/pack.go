package main

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/packfile"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/urfave/cli/v3"
)

func packCommand() *cli.Command {
	return &cli.Command{
		Name: "pack", ArgsUsage: "FILE OUT", Usage: "sign an app into one file, with nobody in reach",
		Description: "The release follows the newest one that this home has seen or packed, by the rules of publish.\n" +
			"`luat-go apply OUT` spreads it. OUT may replace an earlier pack, and no other file.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "new", Usage: "allow an app of which this home has seen no release"},
			&cli.BoolFlag{Name: "force", Usage: "as for publish"},
		},
		Action: action(pack),
	}
}

func applyCommand() *cli.Command {
	return &cli.Command{
		Name: "apply", ArgsUsage: "OUT", Usage: "update every node to the release in a file of pack",
		Description: "Any member may, and it waits as publish does. If the file is damaged, or the fleet has moved past\n" +
			"the release that it follows, nothing changes and the exit code is 2.",
		Flags: waitFlags(), Action: action(apply),
	}
}

func pack(c *invocation) error {
	file, out := c.Args().Get(0), c.Args().Get(1)
	path, err := outputPath(out, packfile.Recognize)
	if err != nil {
		return err
	}
	built, err := access.Build(c.Context, file, nil)
	if err == nil {
		err = checkAppFlag(c, file, built.Content.App)
	}
	if err != nil {
		return err
	}
	if holdsFile(built, path) {
		return fault.Inputf("%s is among the app's files, so each pack would hold the one before; write it outside the app's folder", out)
	}
	var size int64
	packed, err := access.Pack(c.Context, fleetOptions(c), built.Bundle, access.Packing{New: c.Bool("new"), Force: c.Bool("force")},
		func(signed *release.Release) error {
			return durable.WriteFile(path, func(to *os.File) (err error) {
				// Another machine's user must be able to read it, if anyone may read the app. A stick may keep no modes.
				if info, err := os.Stat(file); err == nil {
					_ = to.Chmod(info.Mode().Perm()&0o044 | 0o600)
				}
				if err = packfile.Write(c.Context, to, signed, built.Bundle); err == nil {
					size, err = to.Seek(0, io.SeekCurrent)
				}
				return err
			})
		})
	if err != nil {
		return err
	}
	warn(c, append(built.Warnings, packed.Warnings...))
	say(c, "Packed %s %s into %s (%s). %s", built.Content.App, built.Content.Version, out, humanize.IBytes(uint64(size)), lineage(packed))
	return nil
}

// holdsFile reports whether the file at path is part of a release.
func holdsFile(built access.Release, path string) bool {
	target, err := os.Stat(path)
	return err == nil && slices.ContainsFunc(built.Content.Files, func(file release.File) bool {
		info, err := fs.Stat(built.Source.FS, file.Path)
		return err == nil && os.SameFile(info, target)
	})
}

func lineage(packed access.Packed) string {
	if packed.Follows == nil {
		return "It is the app's first release."
	}
	verb, how := "follows", "seen"
	if packed.Unchanged {
		verb = "is"
	}
	if packed.Unapplied {
		how = "packed"
	}
	return fmt.Sprintf("It %s %s (%s), the newest release that this home has %s.", verb, packed.Follows.Version, packed.Follows.Content.Short(), how)
}

func apply(c *invocation) error {
	wait, err := waitOptions(c)
	if err != nil {
		return err
	}
	home, err := fleetOptions(c).Open()
	if err != nil {
		return err
	}
	path := c.Args().First()
	info, err := os.Stat(path)
	if err != nil {
		return fault.Input(err)
	} else if !info.Mode().IsRegular() {
		return fault.Inputf("%s is not a plain file; name the file that `luat-go pack` wrote", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return fault.Input(err)
	}
	defer file.Close()
	signed, bundle, err := packfile.Read(c.Context, io.NewSectionReader(file, 0, info.Size()), home.Membership().Fleet)
	if err != nil {
		return fmt.Errorf("cannot apply %s: %w", path, err)
	}
	if err := checkAppFlag(c, path, signed.App); err != nil {
		return err
	}
	return withFleet(c, func(c *invocation, fleet *access.Fleet) error {
		return showRollout(c, wait, func(wait client.Wait) (client.Rollout, error) { return fleet.Apply(c.Context, signed, bundle, wait) })
	})
}

// checkAppFlag refuses an --app that is not the app in file.
func checkAppFlag(c *invocation, file, app string) error {
	if given := c.String("app"); given != "" && given != app {
		return fault.Inputf("%s is the app %q, not %q; leave --app out", file, app, given)
	}
	return nil
}
