package main

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/urfave/cli/v2"
)

// commandLine is a command line in the order that package cli needs, which is flags after the command and before the arguments.
type commandLine struct {
	command           *cli.Command
	path, flags, args []string
	help, version     bool
}

// parseLine sorts words that may come in any order, and refuses unknown commands, unknown flags and malformed values.
func parseLine(root *cli.Command, words []string) (commandLine, error) {
	line := commandLine{command: root}
	rest, err := line.findCommand(words)
	if err != nil || line.help || line.version {
		return line, err
	}
	for len(rest) > 0 && rest[0] != "--" {
		used := 1
		if !isFlag(rest[0]) {
			line.args = append(line.args, rest[0])
		} else if used, err = line.addFlag(rest); err != nil {
			return line, err
		}
		rest = rest[used:]
	}
	if len(rest) > 0 {
		line.args = append(line.args, rest[1:]...)
	}
	return line, nil
}

// isFlag leaves "-" and negative numbers to be arguments.
func isFlag(word string) bool {
	return len(word) > 1 && word[0] == '-' && !strings.ContainsAny(word[1:2], "0123456789.")
}

func splitFlag(word string) (name, value string, joined bool) {
	return strings.Cut(strings.TrimPrefix(word[1:], "-"), "=")
}

// findCommand descends to the command that the words name, and returns the other words.
func (l *commandLine) findCommand(words []string) (rest []string, err error) {
	root := l.command
	for i := 0; i < len(words); i++ {
		word := words[i]
		switch {
		case word == "--":
			return append(rest, words[i:]...), nil
		case word == "-h" || word == "--help" || word == "-help" || word == "help" && len(l.command.Subcommands) > 0:
			l.help = true
		case l.command == root && slices.Contains([]string{"--version", "-version", "-v", "version"}, word):
			l.version = true
		case isFlag(word):
			rest = append(rest, word)
			name, _, joined := splitFlag(word)
			flag := findFlagBelow(l.command, name)
			if flag == nil && len(l.command.Subcommands) > 0 {
				// Whether the next word is its value or the command, nobody can tell.
				return nil, l.unknownFlag(name)
			}
			if !joined && takesValue(flag) && i+1 < len(words) {
				i++
				rest = append(rest, words[i])
			}
		case len(l.command.Subcommands) == 0:
			rest = append(rest, word)
		default:
			if err := l.descend(word); err != nil {
				return nil, err
			}
		}
	}
	l.help = l.help || l.command.Action == nil
	return rest, nil
}

func (l *commandLine) descend(word string) error {
	if sub := l.command.Command(word); sub != nil {
		l.command, l.path = sub, append(l.path, sub.Name)
		return nil
	}
	var names []string
	for _, sub := range l.command.VisibleCommands() {
		names = append(names, sub.Name)
	}
	switch name := nearest.Name(word, names); {
	case looksLikeToken(word):
		return usageErrorf("a token is not a command; did you mean `luat-go run --join TOKEN`?")
	case strings.HasSuffix(word, ".lua"):
		return usageErrorf("there is no command %q; did you mean `luat-go run %s`?", word, word)
	case name != "":
		return usageErrorf("there is no command %q; did you mean %q?", fullName(l.path, word), fullName(l.path, name))
	}
	return usageErrorf("there is no command %q; `luat-go %s` lists them", fullName(l.path, word), fullName(l.path, "--help"))
}

func fullName(path []string, more ...string) string {
	return strings.Join(slices.Concat(path, more), " ")
}

// addFlag takes the flag that words begin with, and returns how many words that used.
func (l *commandLine) addFlag(words []string) (used int, err error) {
	name, value, joined := splitFlag(words[0])
	flag := findFlag(l.command, name)
	switch used = 1; {
	case flag == nil:
		return 0, l.unknownFlag(name)
	case joined:
	case !takesValue(flag):
		value = "true"
	case len(words) == 1 || strings.HasPrefix(words[1], "--") && findFlag(l.command, words[1][2:]) != nil:
		return 0, usageErrorf("--%s needs a value: %s", name, flagSynopsis(flag))
	default:
		value, used = words[1], 2
	}
	// Package cli refuses two spellings of one flag.
	l.flags = append(l.flags, "--"+flag.Names()[0]+"="+value)
	return used, checkValue(flag, value)
}

func (l *commandLine) unknownFlag(name string) error {
	names := []string{"help"}
	if len(l.path) == 0 {
		names = append(names, "version")
	}
	walk(l.command, nil, func(_ []string, command *cli.Command) {
		for _, flag := range command.VisibleFlags() {
			names = append(names, flag.Names()[0])
		}
	})
	who := fullName(append([]string{"luat-go"}, l.path...))
	if near := nearest.Name(name, names); near != "" {
		return usageErrorf("%s has no flag --%s; did you mean --%s?", who, name, near)
	}
	return usageErrorf("%s has no flag --%s; `%s --help` lists them, and an argument that starts with a dash goes after --", who, name, who)
}

// checkValue says what is wanted, where package flag would say "parse error".
func checkValue(flag cli.Flag, value string) error {
	name := flag.Names()[0]
	switch flag.(type) {
	case *cli.BoolFlag:
		if _, err := strconv.ParseBool(value); err != nil {
			return usageErrorf("--%s takes no value, or true or false, not %q", name, value)
		}
	case *cli.DurationFlag:
		if duration, err := time.ParseDuration(value); err != nil || duration < 0 {
			return usageErrorf("--%s %q is not a length of time; write it like 500ms, 5s, 10m or 2h", name, value)
		}
	case *cli.IntFlag:
		if count, err := strconv.Atoi(value); err != nil || count < 0 {
			return usageErrorf("--%s %q is not a count; write it like 3", name, value)
		}
	}
	return nil
}

func findFlag(command *cli.Command, name string) cli.Flag {
	for _, flag := range command.Flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

func findFlagBelow(top *cli.Command, name string) (found cli.Flag) {
	walk(top, nil, func(_ []string, command *cli.Command) {
		if found == nil {
			found = findFlag(command, name)
		}
	})
	return found
}

func takesValue(flag cli.Flag) bool {
	documented, ok := flag.(cli.DocGenerationFlag)
	return ok && documented.TakesValue()
}
