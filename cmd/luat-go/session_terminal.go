package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/peterh/liner"
)

// prompt is how a session looks on a terminal.
type prompt struct {
	name        string
	history     string // the file that keeps it, if any
	interrupted string // said after Ctrl-C
}

func onTerminal(c *invocation) bool { return stdinIsTerminal(c) && stdout(c).Terminal() }

// runInteractive reads statements with line editing until Ctrl-D. Ctrl-C drops the line, or stops waiting for its answer.
func (s *session) runInteractive(p prompt) error {
	// From here on Ctrl-C must not end the command, nor leave the terminal raw.
	signal.Reset(os.Interrupt)
	signal.Notify(make(chan os.Signal, 1), os.Interrupt)
	ctx, stop := signal.NotifyContext(s.c.Context, syscall.SIGHUP)
	defer stop()
	editor := liner.NewLiner()
	defer editor.Close()
	editor.SetCtrlCAborts(true)
	editor.SetMultiLineMode(true)
	defer loadHistory(editor, p.history)()

	for {
		text := p.name + "> "
		if s.unfinished != "" {
			text = p.name + ">> "
		}
		line, err := interruptible(ctx, func() (string, error) { return editor.Prompt(text) })
		switch {
		case errors.Is(err, liner.ErrPromptAborted):
			s.unfinished = ""
			continue
		case errors.Is(err, io.EOF) || ctx.Err() != nil:
			say(s.c, "")
			return nil
		case err != nil:
			return err
		case s.unfinished == "" && (line == "exit" || line == "quit"):
			return nil
		case strings.TrimSpace(line) != "":
			editor.AppendHistory(line)
		}
		s.evaluate(ctx, line, p.interrupted)
	}
}

func (s *session) evaluate(ctx context.Context, line, interrupted string) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	err := s.feed(ctx, line)
	switch {
	case err == nil || s.c.Context.Err() != nil:
	case ctx.Err() != nil:
		note(s.c, "%s", interrupted)
	default:
		console.Open(s.c.ErrWriter).PrintBlock(console.Red, err.Error())
	}
}

// loadHistory returns the function that saves it. History is a convenience, so a home that cannot keep it is no error.
func loadHistory(editor *liner.State, path string) (save func()) {
	if path == "" {
		return func() {}
	}
	if file, err := os.Open(path); err == nil {
		_, _ = editor.ReadHistory(file)
		_ = file.Close()
	}
	return func() {
		var history strings.Builder
		if _, err := editor.WriteHistory(&history); err == nil {
			_ = os.WriteFile(path, []byte(history.String()), 0o600)
		}
	}
}
