package main

import (
	"embed"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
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
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			shell := c.Args().First()
			if !slices.Contains(shells(), shell) {
				return usageErrorf("there is no completion for %q%s", shell, nearest.Hint(shell, shells()))
			}
			script, err := completionScripts.ReadFile("completion/luat-go." + shell)
			if err == nil {
				_, err = c.App.Writer.Write(script)
			}
			return err
		},
	}
}

// completeCommand serves the scripts. Its last argument is the word at the cursor. If it prints nothing, they offer files.
func completeCommand() *cli.Command {
	return &cli.Command{Name: "__complete", Hidden: true, Action: func(c *cli.Context) error {
		words := c.Args().Slice()
		if len(words) == 0 {
			return nil
		}
		typed := words[len(words)-1]
		for _, candidate := range candidates(words[:len(words)-1], typed) {
			if strings.HasPrefix(candidate, typed) {
				say(c, "%s", candidate)
			}
		}
		return nil
	}}
}

func candidates(before []string, typed string) (words []string) {
	line := commandLine{command: rootCommand()}
	if _, err := line.findCommand(before); err != nil || slices.Contains(before, "--") {
		return nil
	}
	if last := len(before) - 1; last >= 0 && isFlag(before[last]) {
		if name, _, joined := splitFlag(before[last]); !joined && takesValue(findFlagBelow(line.command, name)) {
			return flagValues(name, before)
		}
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
		return flagValues("fleet", before)
	}
	for _, sub := range line.command.VisibleCommands() {
		words = append(words, sub.Name)
	}
	return words
}

// flagValues asks no node, because a key press must not wait for the network.
func flagValues(flag string, before []string) (values []string) {
	switch flag {
	case "level", "log-level":
		return []string{"debug", "info", "warn", "error"}
	case "log-format":
		return []string{"text", "json"}
	case "wait":
		return []string{"running", "healthy"}
	case "fleet":
		home := ""
		if i := slices.Index(before, "--home"); i >= 0 && i+1 < len(before) {
			home = before[i+1]
		}
		fleets, _ := luart.Fleets(home) // those that can be read will do
		for _, fleet := range fleets {
			values = append(values, fleet.Name)
		}
	}
	return values
}
