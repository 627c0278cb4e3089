package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"regexp"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// longestLine is the most code that a node takes at once.
const longestLine = 1 << 20

// declaration matches the start of a local's declaration, which would otherwise be forgotten with its line.
var declaration = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^\s*local\s+(function\s|[\w\s,]+=)`) })

// session evaluates statements as they are typed or piped, on a node or in a script.
type session struct {
	c    *invocation
	eval func(ctx context.Context, code string) (luaapp.Evaluation, error)
	// unfinished holds the lines of a statement that has yet to end, and syntaxError is Lua's error for them.
	unfinished, syntaxError string
}

// feed adds a line, and runs the statement if that completes it.
func (s *session) feed(ctx context.Context, line string) error {
	code := s.unfinished + line
	s.unfinished = ""
	if strings.TrimSpace(code) == "" {
		return nil
	}
	outcome, err := s.eval(ctx, declaration().ReplaceAllString(code, "$1"))
	switch {
	case err != nil:
		return err
	case outcome.Incomplete:
		s.unfinished, s.syntaxError = code+"\n", outcome.Error
		return nil
	}
	if _, err := io.WriteString(s.c.Writer, console.Block(outcome.Output)); err != nil || outcome.Error == "" {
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
	lines := bufio.NewScanner(transform.NewReader(s.c.Reader, unicode.BOMOverride(transform.Nop)))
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
