package main

import (
	"context"
	"io"

	"github.com/urfave/cli/v3"
)

// invocation is a command as it was typed: its flags, arguments and streams, and the context that Ctrl-C ends.
type invocation struct {
	*cli.Command
	Context context.Context
}

func action(act func(*invocation) error) cli.ActionFunc {
	return func(ctx context.Context, command *cli.Command) error { return act(&invocation{command, ctx}) }
}

// run hands the line to its command.
func (l *commandLine) run(ctx context.Context, stdin io.Reader, stdout, stderr io.Writer) error {
	words, err := l.ordered()
	if err != nil {
		return err
	}
	command := &cli.Command{
		Name: "luat-go " + fullName(l.path), Flags: l.command.Flags, Action: l.command.Action, Reader: stdin, Writer: stdout, ErrWriter: stderr,
		HideHelp: true, DisableSliceFlagSeparator: true, ExitErrHandler: func(context.Context, *cli.Command, error) {},
	}
	return command.Run(ctx, append([]string{command.Name}, words...))
}
