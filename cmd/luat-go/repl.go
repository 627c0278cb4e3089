package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

// longestLine is the most code that a node takes at once.
const longestLine = 1 << 20

func replCommand() *cli.Command {
	return &cli.Command{
		Name: "repl", Usage: "evaluate Lua on a live node",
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

// session is a conversation with one node's Lua.
type session struct {
	c     *cli.Context
	shell *luart.Shell
	// local matches the start of a declaration, which would otherwise be forgotten with its line.
	local *regexp.Regexp
	// unfinished holds the lines of a statement that has yet to end, and complaint what Lua says of them.
	unfinished, complaint string
}

func repl(c *cli.Context) error {
	if c.NArg() > 0 {
		return usageErrorf("repl takes no argument; give code with -e CODE or on stdin, and a node with --node NAME")
	}
	fleet, err := connectToPublish(c)
	if err != nil {
		return err
	}
	defer fleet.Close()
	shell, err := fleet.Shell(c.String("node"))
	if err != nil {
		return err
	}
	s := &session{c: c, shell: shell, local: regexp.MustCompile(`^\s*local\s+(function\s|[\w\s,]+=)`)}
	switch {
	case c.IsSet("eval"):
		for _, code := range c.StringSlice("eval") {
			if err := errors.Join(s.feed(c.Context, code), s.finish()); err != nil {
				return err
			}
		}
		return nil
	case typedByHand(c) && stdout(c).Terminal():
		return s.converse()
	}
	return s.runPiped()
}

// feed adds a line, and runs the statement if that completes it.
func (s *session) feed(ctx context.Context, line string) error {
	code := s.unfinished + line
	if s.unfinished = ""; strings.TrimSpace(code) == "" {
		return nil
	}
	outcome, err := s.shell.Eval(ctx, s.local.ReplaceAllString(code, "$1"))
	switch {
	case err != nil:
		return err
	case outcome.Incomplete:
		s.unfinished, s.complaint = code+"\n", outcome.Error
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
		return errors.New(s.complaint)
	}
	return nil
}

func (s *session) runPiped() error {
	lines := bufio.NewScanner(s.c.App.Reader)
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
			return usageErrorf("reading the code: %w; a line may have 1 MiB", lines.Err())
		case errors.Is(err, io.EOF):
			return s.finish()
		case err != nil:
			return err
		case first && (strings.HasPrefix(line, "\xff\xfe") || strings.HasPrefix(line, "\xfe\xff")):
			return usageErrorf("the code is in UTF-16; save it as UTF-8")
		case first && strings.HasPrefix(line, "#!"):
			continue
		}
		if err := s.feed(s.c.Context, strings.TrimPrefix(line, "\uFEFF")); err != nil {
			return err
		}
	}
}
