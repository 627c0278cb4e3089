package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/urfave/cli/v3"
)

func luaCommand() *cli.Command {
	return &cli.Command{
		Name: "lua", ArgsUsage: "[FILE [ARG...]]", Usage: "run a plain Lua script, or give a prompt",
		Description: "Needs no app, and makes no home. All that follows FILE is the script's, in `arg` and `...`.\n" +
			"`require` looks beside FILE, and then along `package.path`. `require \"luat\"` gives what needs\n" +
			"no fleet. The script ends when its timers, tasks and servers have. It exits with the code of\n" +
			"`os.exit`, with 1 after an error, and with 2 if FILE does not load. A FILE of - is read from stdin.\n" +
			"Without FILE an expression prints its value, and piped input runs a statement at a time.",
		Action: action(runLua),
	}
}

func runLua(c *invocation) (err error) {
	options := luaapp.ScriptOptions{
		Stdout: c.Writer, Stderr: c.ErrWriter, Interactive: c.NArg() == 0 && onTerminal(c),
		Logger: slog.New(console.NewTextHandler(console.Open(c.ErrWriter), slog.LevelDebug)),
	}
	run, dir := promptOn, "."
	if c.NArg() > 0 {
		code, err := loadScript(c, c.Args().First())
		if err != nil {
			return err
		}
		run = func(c *invocation, script *luaapp.Script) error { return script.Run(c.Context, code) }
		dir = folderOf(c.Args().First())
		options.Command, options.Args = []string{os.Args[0], "lua", c.Args().First()}, c.Args().Tail()
	}
	if c.NArg() > 0 && !console.Open(c.Writer).Terminal() {
		stdout := console.NewBatch(c.Writer)
		options.Stdout, options.Stderr = stdout, stdout.Before(c.ErrWriter)
		defer func() { err = cmp.Or(err, stdout.Flush()) }()
	}
	options.Program = build.ScriptProgram(dir)
	ctx, script, err := luaapp.OpenScript(c.Context, options)
	if err != nil {
		return err
	}
	c.Context = ctx
	if err = run(c, script); err == nil && !options.Interactive {
		script.Wait()
	}
	script.Close()
	// What ended the script says more than the cancellation of the code that was running.
	if cause := context.Cause(ctx); cause != nil {
		err = cause
	}
	if code, ok := errors.AsType[luaapp.ExitCode](err); ok {
		return cli.Exit("", int(code))
	}
	return err
}

func loadScript(c *invocation, file string) (*luavm.Chunk, error) {
	text, err := interruptible(c.Context, func() (string, error) {
		source := c.Reader
		if file != "-" {
			opened, err := os.Open(file)
			if err != nil {
				return "", err
			}
			defer opened.Close()
			source = opened
		}
		// The compiler refuses what is cut short here for its size.
		text, err := io.ReadAll(io.LimitReader(source, release.MaxSourceSize))
		return string(text), err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.Inputf("%s: no such file; check the path", file)
	} else if err != nil {
		return nil, fault.Input(err)
	}
	if file == "-" {
		file = "stdin"
	}
	code, err := luavm.Compile(file, []byte(text))
	return code, fault.Input(err)
}

// folderOf follows links, so that a script which is linked into PATH finds its modules.
func folderOf(file string) string {
	if target, err := filepath.EvalSymlinks(file); err == nil {
		file = target
	}
	return filepath.Dir(file)
}

func promptOn(c *invocation, script *luaapp.Script) error {
	s := &session{c: c, eval: script.Eval}
	if !onTerminal(c) {
		return s.runPiped()
	}
	note(c, "The Lua of luat-go %s. Ctrl-D leaves.", stamp.Binary().Version)
	return s.runInteractive(prompt{interrupted: "Interrupted."})
}
