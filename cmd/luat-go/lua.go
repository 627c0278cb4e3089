package main

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/build"
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/urfave/cli/v2"
)

func luaCommand() *cli.Command {
	return &cli.Command{
		Name: "lua", ArgsUsage: "FILE [ARG...]", Usage: "run a plain Lua script",
		Action: runScript,
	}
}

func runScript(c *cli.Context) error {
	file := c.Args().First()
	text, err := os.ReadFile(file)
	if err != nil {
		return fault.Input(err)
	}
	code, err := luavm.Compile(file, text)
	if err != nil {
		return err
	}
	script, err := luaapp.OpenScript(luaapp.ScriptOptions{
		Program: build.ScriptProgram(filepath.Dir(file)), Args: c.Args().Slice(), Stdout: c.App.Writer, Stderr: c.App.ErrWriter,
		Logger: slog.New(console.NewTextHandler(console.Open(c.App.ErrWriter), slog.LevelInfo)),
	})
	if err != nil {
		return err
	}
	defer script.Close()
	if err = script.Run(c.Context, code); err == nil {
		err = script.Wait(c.Context)
	}
	if code, ok := errors.AsType[luaapp.ExitCode](err); ok {
		return cli.Exit("", int(code))
	}
	return err
}
