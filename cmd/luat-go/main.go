// Command luat-go runs Lua apps on a fleet of machines, and updates them while they run.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
	_ "time/tzdata" // for named zones on a machine that has none

	"github.com/luat-go/luat-go/internal/cli/console"
	_ "github.com/luat-go/luat-go/internal/cli/warm" // for a quicker start
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v3"
)

// The exit codes.
const (
	exitFailed      = 1
	exitBadInput    = 2
	exitUnreachable = 3
	exitInterrupted = 130
)

// repeatWindow is less than a person needs to press Ctrl-C again.
const repeatWindow = 50 * time.Millisecond

// lastWordsLimit is how long a node that has ended waits for stderr to take its error.
const lastWordsLimit = 2 * time.Second

func main() {
	go machineMemory() // reading the cgroup takes as long as reading the command line
	reapAsFirstProcess()
	paceCollector()
	os.Exit(execute(untilSignal(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// untilSignal returns a context that ends at the first Ctrl-C, SIGTERM or hang-up. A second Ctrl-C or SIGTERM ends the process.
func untilSignal() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := make(chan os.Signal, 2)
	notifyOfStop(signals)
	go func() {
		<-signals
		cancel()
		first := time.Now()
		for again := range signals {
			if again == syscall.SIGHUP { // a closing terminal hangs up twice
				continue
			}
			// timeout(1) signals a process and then its group, so that pair leaves time for an ordinary stop.
			if time.Since(first) < repeatWindow {
				time.Sleep(time.Second)
			}
			os.Exit(exitInterrupted)
		}
	}()
	return ctx
}

func notifyOfStop(signals chan<- os.Signal) {
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
}

// surviveClosedPipe makes a write to a closed pipe fail instead of ending the process.
// Unlike an ignored signal, a caught one is not handed down to child processes.
func surviveClosedPipe() { signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) }

// commands returns the command table, in the order of the help.
func commands() []*cli.Command {
	return slices.Concat(
		section("Run and update", runCommand(), publishCommand(), promoteCommand(), rollbackCommand(), packCommand(), applyCommand(), historyCommand()),
		section("Configure", configCommand(), tagCommand(), pinCommand(), unpinCommand()),
		section("Operate", statusCommand(), callCommand(), logsCommand(), replCommand(), uiCommand(), doctorCommand(), messagesCommand(), backupCommand(), restoreCommand(), forgetCommand()),
		section("Trust", inviteCommand(), joinCommand(), revokeCommand(), fleetCommand()),
		section("Write an app", initCommand(), testCommand(), checkCommand(), luaCommand()),
		section("Install", serviceCommand(), upgradeCommand(), completionCommand(), completeCommand()),
	)
}

func section(title string, commands ...*cli.Command) []*cli.Command {
	for _, command := range commands {
		command.Category = title
	}
	return commands
}

// rootCommand returns the whole tree, with the shared flags on every command that acts.
func rootCommand() *cli.Command {
	root := &cli.Command{
		Name: "luat-go", Usage: "run a Lua app on a fleet of machines, and update it while it runs", Commands: commands(),
	}
	walk(root, nil, func(_ []string, command *cli.Command) {
		command.HideHelp = true
		if command.Action != nil {
			command.Flags = append(command.Flags, sharedFlags()...)
		}
	})
	return root
}

// walk visits command and all below it, each with the words that lead to it.
func walk(command *cli.Command, path []string, visit func(path []string, command *cli.Command)) {
	visit(path, command)
	for _, sub := range command.Commands {
		walk(sub, append(slices.Clip(path), sub.Name), visit)
	}
}

// execute runs one command line, and returns its exit code.
func execute(ctx context.Context, words []string, stdin io.Reader, stdout, stderr io.Writer) int {
	line, err := parseLine(words)
	switch {
	case err != nil:
	case line.version:
		fmt.Fprintf(stdout, "luat-go %s (%s, %s/%s)\n", stamp.Binary().Version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
	case line.help || line.command.Action == nil:
		writeHelp(stdout, line.path, line.command)
	default:
		err = line.run(ctx, stdin, stdout, stderr)
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return exitInterrupted
	}
	if err != nil {
		reported := make(chan struct{})
		go func() { defer close(reported); reportError(stderr, err) }()
		var giveUp <-chan time.Time
		if line.runsNode() {
			giveUp = time.After(lastWordsLimit)
		}
		select {
		case <-reported:
		case <-giveUp:
		}
	}
	return exitCode(err)
}

func (l commandLine) runsNode() bool { return slices.Equal(l.path, []string{"run"}) }

func (l commandLine) runsScript() bool { return slices.Equal(l.path, []string{"lua"}) }

// reportError writes err and its Lua traceback. An error with no text, such as cli.Exit("", 1), has been reported already.
func reportError(w io.Writer, err error) {
	message, traceback := err.Error(), luaapp.Traceback(err)
	if message == "" {
		return
	}
	if !strings.Contains(message, traceback) {
		message += "\n" + traceback
	}
	fmt.Fprintln(w, "luat-go:", strings.TrimPrefix(console.Indent(message, "  "), "  "))
}

func exitCode(err error) int {
	if exit, ok := errors.AsType[*luart.ExitError](err); ok {
		return exit.Code
	}
	if exit, ok := err.(cli.ExitCoder); ok { //nolint:errorlint // a wrapped one would be a child process's
		return exit.ExitCode()
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, fault.ErrBadInput):
		return exitBadInput
	case errors.Is(err, fault.ErrUnreachable):
		return exitUnreachable
	}
	return exitFailed
}
