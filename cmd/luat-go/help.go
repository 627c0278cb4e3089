package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/urfave/cli/v3"
)

func writeHelp(w io.Writer, path []string, command *cli.Command) {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	defer out.Flush()
	fmt.Fprintf(out, "Usage: %s\n\n%s\n", synopsis(path, command), sentence(command.Usage))
	if command.Description != "" {
		fmt.Fprintf(out, "\n%s\n", command.Description)
	}
	title := ""
	for _, sub := range command.VisibleCommands() {
		if next := cmp.Or(sub.Category, "Commands"); next != title {
			title = next
			fmt.Fprintf(out, "\n%s:\n", title)
		}
		fmt.Fprintf(out, "  %-27s\t%s\n", strings.TrimSpace(sub.Name+" "+sub.ArgsUsage), sub.Usage)
	}
	writeFlags := func(title string, flags []cli.Flag) {
		if len(flags) > 0 {
			fmt.Fprintf(out, "\n%s:\n", title)
		}
		for _, flag := range flags {
			fmt.Fprintf(out, "  %-21s\t%s\n", flagSynopsis(flag), flagUsage(flag))
		}
	}
	writeFlags("Flags", ownFlags(command))
	writeFlags("Flags of every command", sharedFlags())
	if len(path) == 0 {
		fmt.Fprint(out, "\nStart with `luat-go run app.lua`. `luat-go COMMAND --help` tells more, and --version tells the version.\n")
	}
}

func synopsis(path []string, command *cli.Command) string {
	args := command.ArgsUsage
	if len(command.VisibleCommands()) > 0 {
		args = "COMMAND"
	}
	return strings.TrimSpace(fullName(append([]string{"luat-go"}, path...), "[flags]", args))
}

func sentence(usage string) string {
	return strings.ToUpper(usage[:1]) + usage[1:] + "."
}

// ownFlags returns a command's flags without the shared ones.
func ownFlags(command *cli.Command) []cli.Flag {
	return slices.DeleteFunc(command.VisibleFlags(), func(flag cli.Flag) bool { return findFlag(sharedFlags(), flag.Names()[0]) != nil })
}

func rawUsage(flag cli.Flag) string { return flag.(cli.DocGenerationFlag).GetUsage() }

// placeholder names a flag's value: by the word of its usage that stands in backquotes, or else by its type.
func placeholder(flag cli.Flag) string {
	if parts := strings.Split(rawUsage(flag), "`"); len(parts) > 2 {
		return parts[1]
	}
	if _, ok := flag.(*cli.DurationFlag); ok {
		return "DURATION"
	}
	return "VALUE"
}

func dashed(name string) string {
	if len(name) == 1 {
		return "-" + name
	}
	return "--" + name
}

func flagSynopsis(flag cli.Flag) string {
	var names []string
	for _, name := range slices.Backward(flag.Names()) {
		names = append(names, dashed(name))
	}
	if takesValue(flag) {
		return strings.Join(names, ", ") + " " + placeholder(flag)
	}
	return strings.Join(names, ", ")
}

func flagUsage(flag cli.Flag) string {
	usage, preset := strings.ReplaceAll(rawUsage(flag), "`", ""), ""
	switch flag := flag.(type) {
	case *cli.StringFlag:
		preset = flag.Value
	case *cli.DurationFlag:
		if flag.Value != 0 {
			preset = flag.Value.String()
		}
	case *cli.StringSliceFlag:
		usage += " (repeatable)"
	}
	if preset != "" {
		usage += " (default " + preset + ")"
	}
	return usage
}
