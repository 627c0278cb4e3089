package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

// sharedFlags are added to every command by rootCommand.
func sharedFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "home", TakesFile: true, Usage: "keep fleets, keys and state in `DIR` (or set LUAT_HOME)"},
		&cli.StringFlag{Name: "fleet", Usage: "use the home's fleet with this `NAME` or id"},
		&cli.StringFlag{Name: "app", Usage: "pick the app with this `NAME`, where the fleet has several"},
		&cli.StringSliceFlag{Name: "peer", Usage: "also dial the node at `HOST:PORT`"},
		&cli.BoolFlag{Name: "no-mdns", Usage: "do not look for nodes by multicast"},
		&cli.StringFlag{Name: "relay", Usage: "reach other sites through the NATS server at `URL` (or set LUAT_RELAY)"},
	}
}

func jsonFlag() cli.Flag { return &cli.BoolFlag{Name: "json", Usage: "print JSON"} }

// access reads the shared flags.
func access(c *cli.Context) luart.Access {
	var peers []string
	for _, list := range c.StringSlice("peer") {
		peers = append(peers, strings.Split(list, ",")...)
	}
	return luart.Access{
		Home: c.String("home"), Fleet: c.String("fleet"), Peers: peers, NoMDNS: c.Bool("no-mdns"),
		Relay: cmp.Or(c.String("relay"), os.Getenv("LUAT_RELAY")),
	}
}

// connect reaches the fleet that the shared flags name. The caller closes it.
func connect(c *cli.Context) (*luart.Fleet, error) { return luart.Connect(c.Context, access(c)) }

// usageErrorf returns an error that exits with code 2.
func usageErrorf(format string, args ...any) error { return fault.Inputf(format, args...) }

// wantArgs checks the number of arguments. A negative most means any number.
func wantArgs(c *cli.Context, least, most int) error {
	usage := strings.TrimSpace(c.Command.HelpName + " " + c.Command.ArgsUsage)
	switch {
	case c.NArg() < least:
		return usageErrorf("an argument is missing; write `%s`", usage)
	case most >= 0 && c.NArg() > most && looksLikeToken(c.Args().Get(most)):
		return usageErrorf("a token does not belong here; give it to `luat-go join` or `luat-go run --join`")
	case most >= 0 && c.NArg() > most:
		return usageErrorf("the argument %q is one too many; write `%s`", c.Args().Get(most), usage)
	}
	return nil
}

// printJSON writes value on stdout, as one line.
func printJSON(c *cli.Context, value any) error { return console.WriteJSON(c.App.Writer, value) }

// stdout is for results.
func stdout(c *cli.Context) console.Screen { return console.Open(c.App.Writer) }

// say writes one escaped line on stdout.
func say(c *cli.Context, format string, args ...any) {
	stdout(c).Print(console.Text(console.Plain, format, args...))
}

// note writes one escaped line on stderr, for a person.
func note(c *cli.Context, format string, args ...any) {
	console.Open(c.App.ErrWriter).Print(console.Text(console.Plain, format, args...))
}

// interruptible gives up on a read from stdin when ctx ends. The read itself cannot be stopped.
func interruptible(ctx context.Context, read func() (string, error)) (string, error) {
	var text string
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return text, err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}

// typedByHand reports whether stdin is a terminal.
func typedByHand(c *cli.Context) bool {
	file, ok := c.App.Reader.(*os.File)
	return ok && console.IsTerminal(file)
}

func parseLevel(flag, name string) (level slog.Level, err error) {
	if strings.EqualFold(name, "warning") {
		name = "warn"
	}
	if level.UnmarshalText([]byte(name)) != nil {
		return 0, usageErrorf("--%s %q is not a level%s", flag, name, nearest.Hint(name, []string{"debug", "info", "warn", "error"}))
	}
	return level, nil
}

// counted returns such as "1 node" or "3 nodes".
func counted(count int, noun string) string {
	if count == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", count, noun)
}

func shortHash(hash string) string { return hash[:min(len(hash), 8)] }

// labeller returns what to call each of some nodes: its name, with its id where several have that name.
func labeller[T any](nodes []T, identify func(T) (id, name string)) func(T) string {
	uses := map[string]int{}
	for _, node := range nodes {
		_, name := identify(node)
		uses[name]++
	}
	return func(node T) string {
		id, name := identify(node)
		if uses[name] > 1 {
			return name + " (" + id + ")"
		}
		return name
	}
}
