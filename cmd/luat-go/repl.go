package main

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/urfave/cli/v3"
)

func replCommand() *cli.Command {
	return &cli.Command{
		Name: "repl", Metadata: checksOwnArgs(), Usage: "evaluate Lua on a live node",
		Description: "self and luat are in scope, and an expression prints its value. The variables that you set, local\n" +
			"ones too, last as long as the version, and the app does not see them. Piped input runs a statement\n" +
			"at a time, and stops at the first error. Only a publisher may, and the node logs each use.",
		Flags: []cli.Flag{
			nodeFlag("use the node that matches `SELECTOR` (default the only one, or this home's)"),
			&cli.StringSliceFlag{Name: "eval", Aliases: []string{"e"}, Usage: "run `CODE`, and exit"},
		},
		Action: action(repl),
	}
}

func repl(c *invocation) error {
	if c.NArg() > 0 {
		return fault.Inputf("repl takes no argument; give code with -e CODE or on stdin, and a node with --node NAME")
	}
	return asPublisher(c, runSession)
}

func runSession(c *invocation, fleet *access.Fleet) error {
	node, err := fleet.OneNode(c.StringSlice("node")...)
	if err != nil {
		return err
	}
	s := &session{c: c, eval: func(ctx context.Context, code string) (luaapp.Evaluation, error) {
		return fleet.Eval(ctx, node.ID, code)
	}}
	switch {
	case c.IsSet("eval"):
		for _, code := range c.StringSlice("eval") {
			if err := errors.Join(s.feed(c.Context, code), s.finish()); err != nil {
				return err
			}
		}
		return nil
	case onTerminal(c):
		p := prompt{name: console.Word(node.Name), interrupted: "Stopped waiting; the code may still be running."}
		if h, err := home.Open(c.String("home")); err == nil {
			p.history = filepath.Join(h.Dir(), "repl_history")
		}
		note(c, "Lua on %s, with self and luat in scope. Ctrl-D leaves.", p.name)
		return s.runInteractive(p)
	}
	return s.runPiped()
}
