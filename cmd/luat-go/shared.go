package main

import (
	"cmp"
	"context"
	"os"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/urfave/cli/v3"
)

// sharedFlags are added to every command by rootCommand.
func sharedFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "home", TakesFile: true, Usage: "keep fleets, keys and state in `DIR` (or set LUAT_HOME)"},
		&cli.StringFlag{Name: "fleet", Usage: "use the home's fleet with this `NAME` or id"},
		&cli.StringFlag{Name: "app", Usage: "pick the app with this `NAME`, where the fleet has several"},
		&cli.StringSliceFlag{Name: "peer", Config: cli.StringConfig{TrimSpace: true}, Usage: "also dial the node at `HOST:PORT`"},
		&cli.BoolFlag{Name: "no-mdns", Usage: "do not look for nodes by multicast"},
		&cli.StringFlag{Name: "relay", Usage: "reach other sites through the NATS server at `URL` (or set LUAT_RELAY)"},
	}
}

func jsonFlag() cli.Flag { return &cli.BoolFlag{Name: "json", Usage: "print JSON"} }

// fleetOptions reads the shared flags.
func fleetOptions(c *invocation) access.Options {
	var peers []string
	for _, list := range c.StringSlice("peer") {
		peers = append(peers, strings.Split(list, ",")...)
	}
	return access.Options{
		Home: c.String("home"), Fleet: c.String("fleet"), Peers: peers, NoMDNS: c.Bool("no-mdns"),
		Relay: cmp.Or(c.String("relay"), os.Getenv("LUAT_RELAY")),
	}
}

// withFleet runs action on a connection to the fleet that the shared flags name.
func withFleet(c *invocation, action func(*invocation, *access.Fleet) error) error {
	fleet, err := access.Connect(c.Context, fleetOptions(c))
	if err != nil {
		return err
	}
	defer fleet.Close()
	return action(c, fleet)
}

// asPublisher is withFleet that refuses a home which may not publish, before it looks for a node.
func asPublisher(c *invocation, action func(*invocation, *access.Fleet) error) error {
	fleet, err := fleetOptions(c).Open()
	if err != nil {
		return err
	}
	if err := access.MayPublish(fleet); err != nil {
		return err
	}
	return withFleet(c, action)
}

// printJSON writes value on stdout, as one line.
func printJSON(c *invocation, value any) error { return console.WriteJSON(c.Writer, value) }

// stdout is for results.
func stdout(c *invocation) console.Screen { return console.Open(c.Writer) }

// say writes one escaped line on stdout.
func say(c *invocation, format string, args ...any) {
	stdout(c).Print(console.Text(console.Plain, format, args...))
}

// note writes one escaped line on stderr, for a person.
func note(c *invocation, format string, args ...any) {
	console.Open(c.ErrWriter).Print(console.Text(console.Plain, format, args...))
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

func stdinIsTerminal(c *invocation) bool {
	file, ok := c.Reader.(*os.File)
	return ok && console.IsTerminal(file)
}

// counted returns text such as "1 node" or "3 nodes".
func counted(count int, noun string) string { return english.Plural(count, noun, "") }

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
