package main

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/urfave/cli/v3"
)

var updateReference = flag.Bool("update", false, "rewrite docs/commands.md")

const referenceHead = `# Commands

<!-- Generated from the commands by: go test ./cmd/luat-go -run TestReference -update -->

Flags work before and after arguments, and before the command's name. Everything after ~--~, or after the FILE of ~lua~, is an argument.
A flag that is not marked repeatable, or a key of ~--tag~ or ~--set~, is refused if it is given two different values.
Lengths of time are written ~5s~, and sizes ~256MiB~. Results go to stdout, and messages to stderr.
Colour and progress bars appear only on a terminal, and ~NO_COLOR~ turns colour off.
A command works from any home of the fleet, whether or not a node runs there. Later releases may add fields to the JSON.

| exit code | meaning |
|---|---|
| 0 | done |
| 1 | a node or the call failed |
| 2 | bad input, or not allowed; nothing has changed |
| 3 | nobody in reach, or time ran out |
| 130 | interrupted |

~run~ and ~lua~ exit with the code that was given to ~os.exit~.

## Flags of every command
`

func reference() string {
	var out strings.Builder
	text := strings.NewReplacer("|", `\|`, "*", `\*`).Replace
	table := func(flags []cli.Flag) {
		if len(flags) > 0 {
			out.WriteString("\n| flag | meaning |\n|---|---|\n")
		}
		for _, flag := range flags {
			fmt.Fprintf(&out, "| `%s` | %s |\n", flagSynopsis(flag), text(flagUsage(flag)))
		}
	}
	out.WriteString(strings.ReplaceAll(referenceHead, "~", "`"))
	table(sharedFlags())
	out.WriteString("\n## Overview\n\n| command | does |\n|---|---|\n")
	for _, command := range rootCommand().VisibleCommands() {
		fmt.Fprintf(&out, "| [`%s`](#%[1]s) | %s |\n", command.Name, text(command.Usage))
	}
	walk(rootCommand(), nil, func(path []string, command *cli.Command) {
		if len(path) == 0 || command.Hidden {
			return
		}
		fmt.Fprintf(&out, "\n%s %s\n\n    %s\n\n%s\n", strings.Repeat("#", len(path)+1), fullName(path), synopsis(path, command), sentence(command.Usage))
		if command.Description != "" {
			fmt.Fprintf(&out, "\n%s\n", command.Description)
		}
		table(ownFlags(command))
	})
	return out.String()
}

func TestReference(t *testing.T) {
	const path = "../../docs/commands.md"
	if *updateReference {
		if err := os.WriteFile(path, []byte(reference()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if have, err := os.ReadFile(path); err != nil || strings.ReplaceAll(string(have), "\r\n", "\n") != reference() {
		t.Fatalf("docs/commands.md is stale (%v); run: go test ./cmd/luat-go -run TestReference -update", err)
	}
}

func TestHelpNamesEveryFlag(t *testing.T) {
	walk(rootCommand(), nil, func(path []string, command *cli.Command) {
		var out, messages strings.Builder
		if code := execute(t.Context(), append([]string{"help"}, path...), nil, &out, &messages); code != 0 || messages.Len() > 0 {
			t.Errorf("help %v: exit code %d, %s", path, code, &messages)
		}
		for _, flag := range command.VisibleFlags() {
			if !strings.Contains(out.String(), flagSynopsis(flag)) || rawUsage(flag) == "" {
				t.Errorf("help %v does not explain %s", path, flagSynopsis(flag))
			}
		}
	})
}
