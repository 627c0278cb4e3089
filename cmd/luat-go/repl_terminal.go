package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/peterh/liner"
)

// runInteractive reads statements with line editing until Ctrl-D. Ctrl-C drops the line, or stops waiting for its answer.
func (s *session) runInteractive() error {
	// From here on Ctrl-C must not end the command, nor leave the terminal raw.
	signal.Reset(os.Interrupt)
	signal.Notify(make(chan os.Signal, 1), os.Interrupt)
	ctx, stop := signal.NotifyContext(s.c.Context, syscall.SIGHUP)
	defer stop()
	editor := liner.NewLiner()
	defer editor.Close()
	editor.SetCtrlCAborts(true)
	editor.SetMultiLineMode(true)
	defer s.loadHistory(editor)()

	node := console.Word(s.node.Name)
	note(s.c, "Lua on %s, with self and luat in scope. Ctrl-D leaves.", node)
	for {
		prompt := node + "> "
		if s.unfinished != "" {
			prompt = node + ">> "
		}
		line, err := interruptible(ctx, func() (string, error) { return editor.Prompt(prompt) })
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
		s.evaluate(ctx, line)
	}
}

func (s *session) evaluate(ctx context.Context, line string) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	if err := s.feed(ctx, line); err != nil && ctx.Err() != nil {
		note(s.c, "Stopped waiting; the code may still be running.")
	} else if err != nil {
		console.Open(s.c.App.ErrWriter).PrintBlock(console.Red, err.Error())
	}
}

// loadHistory returns the function that saves it. History is a convenience, so a home that cannot keep it is no error.
func (s *session) loadHistory(editor *liner.State) (save func()) {
	h, err := home.Open(s.c.String("home"))
	if err != nil {
		return func() {}
	}
	path := filepath.Join(h.Dir(), "repl_history")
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
