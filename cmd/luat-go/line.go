package main

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/urfave/cli/v3"
)

// commandLine holds the sorted words of a command line. Flags may stand anywhere in it, which
// package cli cannot read: it takes none after a negative number, and none of a command's before its name.
type commandLine struct {
	command       *cli.Command
	path, args    []string
	flags         []givenFlag
	help, version bool
}

type givenFlag struct {
	name, value string
	lacksValue  bool
}

// parseLine finds the command, and tells its flags from its arguments.
func parseLine(words []string) (l commandLine, err error) {
	l.command = rootCommand()
	for len(words) > 0 && err == nil {
		word := words[0]
		words = words[1:]
		switch {
		case word == "--":
			l.args, words = append(l.args, words...), nil
		case word == "-h" || word == "--help" || word == "-help" || word == "help" && len(l.command.Commands) > 0:
			l.help = true
		case len(l.path) == 0 && slices.Contains([]string{"--version", "-version", "-v", "version"}, word):
			l.version = true
		case len(word) > 1 && word[0] == '-' && !strings.ContainsAny(word[1:2], "0123456789."): // "-" and negative numbers are arguments
			words, err = l.addFlag(word, words)
		case l.runsScript(): // the rest is the script's
			l.args, words = append([]string{word}, words...), nil
		case len(l.command.Commands) == 0:
			l.args = append(l.args, word)
		default:
			err = l.descend(word)
		}
	}
	return l, err
}

// addFlag takes a flag, and its value if that is the first of the words that follow. It returns the rest.
func (l *commandLine) addFlag(word string, rest []string) ([]string, error) {
	name, value, joined := strings.Cut(strings.TrimPrefix(word[1:], "-"), "=")
	flag, given := findFlag(flagsBelow(l.command), name), givenFlag{name: name, value: value}
	switch {
	case flag == nil && len(l.command.Commands) > 0:
		// The next word could be its value or the command.
		return nil, l.unknownFlag(name)
	case joined:
	case !takesValue(flag):
		given.value = "true"
	case len(rest) == 0 || strings.HasPrefix(rest[0], "--") && findFlag(flagsBelow(l.command), rest[0][2:]) != nil:
		given.lacksValue = true
	default:
		given.value, rest = rest[0], rest[1:]
	}
	l.flags = append(l.flags, given)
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
	name := nearest.Name(word, names)
	switch {
	case looksLikeToken(word):
		return fault.Inputf("a token is not a command; did you mean `luat-go run --join TOKEN`?")
	case strings.HasSuffix(word, ".lua"):
		return fault.Inputf("there is no command %q; did you mean `luat-go run %s`?", word, word)
	case name != "":
		return fault.Inputf("there is no command %q; did you mean %q?", fullName(l.path, word), fullName(l.path, name))
	}
	return fault.Inputf("there is no command %q; `luat-go %s` lists them", fullName(l.path, word), fullName(l.path, "--help"))
}

func fullName(path []string, more ...string) string {
	return strings.Join(slices.Concat(path, more), " ")
}

// ordered checks the flags and the number of arguments, and returns them in the order that package cli needs.
func (l *commandLine) ordered() ([]string, error) {
	var words []string
	values := map[cli.Flag]string{}
	for _, given := range l.flags {
		flag := findFlag(l.command.Flags, given.name)
		earlier, repeated := values[flag]
		_, repeatable := flag.(*cli.StringSliceFlag)
		switch {
		case flag == nil:
			return nil, l.unknownFlag(given.name)
		case given.lacksValue:
			return nil, fault.Inputf("--%s needs a value: %s", given.name, flagSynopsis(flag))
		case repeated && !repeatable && given.value != earlier:
			return nil, fault.Inputf("--%s is given twice, with different values; keep one", flag.Names()[0])
		}
		if err := checkValue(flag, given.value); err != nil {
			return nil, err
		}
		values[flag] = given.value
		words = append(words, "--"+flag.Names()[0]+"="+given.value)
	}
	return slices.Concat(words, []string{"--"}, l.args), l.checkArgs()
}

const ownArgs = "checks its own arguments"

// checksOwnArgs is the Metadata of a command that checkArgs leaves alone.
func checksOwnArgs() map[string]any { return map[string]any{ownArgs: true} }

// checkArgs holds the arguments to the command's ArgsUsage, such as "FILE [MORE...]".
func (l *commandLine) checkArgs() error {
	usage := strings.TrimSpace("luat-go " + fullName(l.path, l.command.ArgsUsage))
	most := len(strings.Fields(l.command.ArgsUsage))
	switch {
	case l.command.Metadata[ownArgs] != nil:
	case len(l.args) < most-strings.Count(usage, "["):
		return fault.Inputf("an argument is missing; write `%s`", usage)
	case len(l.args) <= most || strings.Contains(usage, "..."):
	case looksLikeToken(l.args[most]):
		return fault.Inputf("a token does not belong here; give it to `luat-go join` or `luat-go run --join`")
	default:
		return fault.Inputf("the argument %q is one too many; write `%s`", l.args[most], usage)
	}
	return nil
}

func (l *commandLine) unknownFlag(name string) error {
	names := []string{"help"}
	if len(l.path) == 0 {
		names = append(names, "version")
	}
	for _, flag := range flagsBelow(l.command) {
		names = append(names, flag.Names()[0])
	}
	who := fullName(append([]string{"luat-go"}, l.path...))
	if near := nearest.Name(name, names); near != "" {
		return fault.Inputf("%s has no flag --%s; did you mean --%s?", who, name, near)
	}
	return fault.Inputf("%s has no flag --%s; `%s --help` lists them, and an argument that starts with a dash goes after --", who, name, who)
}

// checkValue says what is wanted, where package flag would say "parse error".
func checkValue(flag cli.Flag, value string) error {
	name := flag.Names()[0]
	switch flag.(type) {
	case *cli.BoolFlag:
		if _, err := strconv.ParseBool(value); err != nil {
			return fault.Inputf("--%s takes no value, or true or false, not %q", name, value)
		}
	case *cli.DurationFlag:
		if duration, err := time.ParseDuration(value); err != nil || duration < 0 {
			return fault.Inputf("--%s %q is not a length of time; write it like 500ms, 5s, 10m or 2h", name, value)
		}
	case *cli.IntFlag:
		if count, err := strconv.Atoi(value); err != nil || count < 0 {
			return fault.Inputf("--%s %q is not a count; write it like 3", name, value)
		}
	}
	return nil
}

func findFlag(flags []cli.Flag, name string) cli.Flag {
	for _, flag := range flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

// flagsBelow returns the flags of a command and of all its subcommands.
func flagsBelow(top *cli.Command) (flags []cli.Flag) {
	walk(top, nil, func(_ []string, command *cli.Command) { flags = append(flags, command.Flags...) })
	return flags
}

func takesValue(flag cli.Flag) bool {
	documented, ok := flag.(cli.DocGenerationFlag)
	return ok && documented.TakesValue()
}
