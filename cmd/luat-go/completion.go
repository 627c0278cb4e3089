package main

import (
	"embed"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/urfave/cli/v3"
)

//go:embed completion
var completionScripts embed.FS

func shells() []string { return []string{"bash", "zsh", "fish"} }

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", ArgsUsage: "SHELL", Usage: "print the completion script for bash, zsh or fish",
		Description: "Add one of these to the shell's start-up file:\n\n" +
			"    eval \"$(luat-go completion bash)\"\n" +
			"    eval \"$(luat-go completion zsh)\"    # after compinit\n" +
			"    luat-go completion fish | source",
		Action: action(func(c *invocation) error {
			shell := c.Args().First()
			script, err := completionScripts.ReadFile("completion/luat-go." + shell)
			if err != nil {
				return fault.Inputf("there is no completion for %q%s", shell, nearest.Hint(shell, shells()))
			}
			_, err = c.Writer.Write(script)
			return err
		}),
	}
}

// completeCommand serves the scripts. If it prints nothing, they offer files.
func completeCommand() *cli.Command {
	return &cli.Command{
		Name: "__complete", ArgsUsage: "[EARLIER...] WORD", Usage: "list what a word may become", Hidden: true,
		Action: action(func(c *invocation) error {
			before, typed := c.Args().Slice()[:c.NArg()-1], c.Args().Get(c.NArg()-1)
			for _, candidate := range candidates(before, typed) {
				if strings.HasPrefix(candidate, typed) {
					say(c, "%s", candidate)
				}
			}
			return nil
		}),
	}
}

func candidates(before []string, typed string) (words []string) {
	line, err := parseLine(before)
	if err != nil || slices.Contains(before, "--") || line.runsScript() && len(line.args) > 0 {
		return nil
	}
	if last := len(line.flags) - 1; last >= 0 && line.flags[last].lacksValue {
		return flagValues(line.flags[last].name, line)
	}
	switch name := fullName(line.path); {
	case strings.HasPrefix(typed, "-"):
		for _, flag := range slices.Concat(ownFlags(line.command), sharedFlags()) {
			words = append(words, dashed(flag.Names()[0]))
		}
		return append(words, "--help")
	case name == "completion":
		return shells()
	case name == "fleet use":
		return flagValues("fleet", line)
	}
	for _, sub := range line.command.VisibleCommands() {
		words = append(words, sub.Name)
	}
	return words
}

// flagValues asks no node, because a key press must not wait for the network.
func flagValues(flag string, line commandLine) (values []string) {
	switch flag {
	case "level", "log-level":
		return []string{"debug", "info", "warn", "error"}
	case "log-format":
		return []string{"text", "json"}
	case "wait":
		return []string{"running", "healthy"}
	case "fleet":
		dir := ""
		for _, given := range line.flags {
			if given.name == "home" {
				dir = given.value
			}
		}
		fleets, _ := homeFleets(dir) // those that can be read will do
		for _, fleet := range fleets {
			values = append(values, fleet.Name)
		}
	}
	return values
}
