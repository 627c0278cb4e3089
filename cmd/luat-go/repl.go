package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/urfave/cli/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// longestLine is the most code that a node takes at once.
const longestLine = 1 << 20

func replCommand() *cli.Command {
	return &cli.Command{
		Name: "repl", Args: true, Usage: "evaluate Lua on a live node",
		Description: "self and luat are in scope, and an expression prints its value. The variables that you set, local\n" +
			"ones too, last as long as the version, and the app does not see them. Piped input runs a statement\n" +
			"at a time, and stops at the first error. Only a publisher may, and the node logs each use.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "node", Usage: "use the node with this `NAME` or id (default the only one, or this home's)"},
			&cli.StringSliceFlag{Name: "eval", Aliases: []string{"e"}, KeepSpace: true, Usage: "run `CODE`, and exit"},
		},
		Action: repl,
	}
}

// session evaluates statements on one node.
type session struct {
	c     *cli.Context
	fleet *access.Fleet
	node  mesh.Member
	// local matches the start of a declaration, which would otherwise be forgotten with its line.
	local *regexp.Regexp
	// unfinished holds the lines of a statement that has yet to end, and syntaxError is Lua's error for them.
	unfinished, syntaxError string
}

func repl(c *cli.Context) error {
	if c.NArg() > 0 {
		return fault.Inputf("repl takes no argument; give code with -e CODE or on stdin, and a node with --node NAME")
	}
	return asPublisher(c, runSession)
}

func runSession(c *cli.Context, fleet *access.Fleet) error {
	node, err := fleet.OneNode(c.String("node"))
	if err != nil {
		return err
	}
	s := &session{c: c, fleet: fleet, node: node, local: regexp.MustCompile(`^\s*local\s+(function\s|[\w\s,]+=)`)}
	switch {
	case c.IsSet("eval"):
		for _, code := range c.StringSlice("eval") {
			if err := errors.Join(s.feed(c.Context, code), s.finish()); err != nil {
				return err
			}
		}
		return nil
	case stdinIsTerminal(c) && stdout(c).Terminal():
		return s.runInteractive()
	}
	return s.runPiped()
}

// feed adds a line, and runs the statement if that completes it.
func (s *session) feed(ctx context.Context, line string) error {
	code := s.unfinished + line
	s.unfinished = ""
	if strings.TrimSpace(code) == "" {
		return nil
	}
	outcome, err := s.fleet.Eval(ctx, s.node.ID, s.local.ReplaceAllString(code, "$1"))
	switch {
	case err != nil:
		return err
	case outcome.Incomplete:
		s.unfinished, s.syntaxError = code+"\n", outcome.Error
		return nil
	}
	if _, err := io.WriteString(s.c.App.Writer, console.Block(outcome.Output)); err != nil || outcome.Error == "" {
		return err
	}
	return errors.New(strings.TrimSpace(outcome.Error + "\n" + outcome.Traceback))
}

// finish fails if the input has stopped in the middle of a statement.
func (s *session) finish() error {
	if s.unfinished != "" {
		return errors.New(s.syntaxError)
	}
	return nil
}

func (s *session) runPiped() error {
	lines := bufio.NewScanner(transform.NewReader(s.c.App.Reader, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, longestLine)
	for first := true; ; first = false {
		line, err := interruptible(s.c.Context, func() (string, error) {
			if !lines.Scan() {
				return "", io.EOF
			}
			return lines.Text(), nil
		})
		switch {
		case errors.Is(err, io.EOF) && lines.Err() != nil:
			return fault.Inputf("reading the code: %w; a line may have 1 MiB", lines.Err())
		case errors.Is(err, io.EOF):
			return s.finish()
		case err != nil:
			return err
		case first && strings.HasPrefix(line, "#!"):
			continue
		}
		if err := s.feed(s.c.Context, line); err != nil {
			return err
		}
	}
}
