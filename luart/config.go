// Package luart embeds luat-go in a Go program. [Start] runs a node. [Connect] returns a [Fleet],
// which shows status and logs, calls, publishes and rolls back, as the luat-go command does.
//
// Several nodes may run in one process. The package never prints, exits or handles signals,
// and importing it changes nothing in the process.
package luart

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/trust"
	lua "github.com/yuin/gopher-lua"
)

var (
	// ErrBadInput matches an error that the caller's input or rights caused. Nothing has changed.
	ErrBadInput = fault.ErrBadInput
	// ErrUnreachable matches an error that says nobody was in reach, or that time ran out.
	ErrUnreachable = fault.ErrUnreachable
)

// ExitError is what [Node.Wait] returns after the app called os.exit with a code other than 0.
type ExitError struct{ Code int }

func (e *ExitError) Error() string { return fmt.Sprintf("the app called os.exit(%d)", e.Code) }

// Config describes a node. Every field may be left zero.
type Config struct {
	// Home is the folder for fleets, keys and state. The default is LUAT_HOME, or the user's folder for program data.
	Home string
	// Fleet picks one of the home's fleets by name or id, and Join joins one by a token.
	// With neither, a node that has an App or a File makes a fleet if the home has none.
	Fleet, Join string
	// Name picks the saved state. The default is the host's name, numbered if it is in use;
	// such a node keeps its state when the host is renamed.
	Name string

	// App holds the app: app.lua, main.lua or init.lua, and what that needs. On a machine that may
	// publish, it is published if [Fleet.Publish] would take it; while the fleet has no other node,
	// also under a used version. On any other machine it runs, there alone, until the fleet's release arrives.
	// Write //go:embed all:app, since without all: Go leaves out names that start with _ or a dot.
	App fs.FS
	// File is the path of an entry file, in place of App. With Watch, each saved change is published.
	// On a machine that may not publish, it only names the app.
	// If it no longer builds, a node that has run before logs why, and runs the fleet's release.
	File  string
	Watch bool
	// AppName picks among the fleet's apps, where there is neither App nor File.
	AppName string
	// Tags describe the node to canaries and to the app. Set becomes the app's env.config.
	Tags, Set map[string]string
	// Modules are what the app reaches with luat.host.
	Modules map[string]Module
	// Sandbox lets the app reach only its release, its env.dir, its fleet and Modules: no other file, program,
	// socket or environment variable. It cannot call os.exit. A release cannot turn this off.
	// It does not bound the memory, processor time or disk space that the app uses.
	Sandbox bool

	// Listen is host:port, a host or a port. The default is port 7370, or the first free one after it.
	Listen string
	// Peers are the addresses of nodes to dial beside those that mDNS finds.
	Peers []string
	// NoMDNS turns off finding nodes, and being found, by multicast.
	NoMDNS bool
	// Relay is the URL of a NATS server that carries links to other sites.
	Relay string
	// Local runs the app with no fleet, no network and a throwaway store.
	Local bool

	// Probation is how long a fault sends the node back from a new release; the default is 30 s.
	Probation time.Duration
	// Checkpoint is how often changed state is saved; the default is 5 s.
	Checkpoint time.Duration
	// TurnLimit is how long a handler, timer or task may run without a pause; the default is 10 s.
	// It may be as short as 10 ms. That does not shorten the time for the top level, the hooks or a checkpoint.
	TurnLimit time.Duration
	// MemoryLimit is in bytes, and counts the whole process. By default there is none.
	MemoryLimit int64

	// Stdout gets what the app prints, and Logger the node's log. By default both are discarded.
	// One that blocks for 2 s misses lines until it returns, and [Fleet.Logs] has them.
	Stdout io.Writer
	Logger *slog.Logger
}

// Module is Go code that an app can call: [Functions] or a [Loader].
type Module interface{ module() hostlib.Module }

// Functions is a module of ordinary Go functions. Each may take a context.Context first and return an
// error last, which Lua sees raised. Other handlers run meanwhile only if it takes a context, so give one to each
// function that waits, or that calls its own node. Each actor may call it, so it must be safe for concurrent use.
type Functions map[string]any

// Loader is a gopher-lua module loader: it pushes the module's table and returns 1.
type Loader lua.LGFunction

func (f Functions) module() hostlib.Module { return hostlib.Module{Functions: f} }
func (l Loader) module() hostlib.Module    { return hostlib.Module{Loader: lua.LGFunction(l)} }

// Check returns what [Start] would find wrong with the settings themselves. It reads no file and opens no socket.
func (c Config) Check() error {
	switch {
	case c.App != nil && c.File != "":
		return fault.Inputf("give the app as App or as File, not both")
	case c.Watch && c.File == "":
		return fault.Inputf("watching needs a file: luat-go run --watch app.lua")
	case c.Local && !c.hasApp():
		return fault.Inputf("running locally needs a file: luat-go run --local app.lua")
	case c.Local && (c.Join != "" || len(c.Peers) > 0 || c.Relay != ""):
		return fault.Inputf("a local node has no fleet and no network, so it takes no token, peer or relay")
	case c.Probation < 0 || c.Checkpoint < 0 || c.TurnLimit < 0:
		return fault.Inputf("the probation, the checkpoint period and the turn limit cannot be negative")
	}
	for name, module := range c.Modules {
		if module == nil {
			return fault.Inputf("the module %q is nil", name)
		}
		if err := gomodule.Check(name, module.module()); err != nil {
			return fault.Input(err)
		}
	}
	if err := trust.CheckName("node", c.Name); err != nil && c.Name != "" {
		return fault.Input(err)
	}
	return fault.Input(mesh.Config{Listen: c.Listen, Peers: c.Peers, Relay: c.Relay}.Check())
}

func (c Config) hasApp() bool { return c.App != nil || c.File != "" }

func (c Config) build(ctx context.Context) (access.Release, error) {
	return access.BuildIn(ctx, c.File, c.App, c.Sandbox)
}

// stderr is where io.stderr goes. In a sandbox the app has none of the process's own files.
func (c Config) stderr() io.Writer {
	if c.Sandbox {
		return c.Stdout
	}
	return os.Stderr
}

func (c Config) absoluteFile() string {
	if path, err := filepath.Abs(c.File); err == nil {
		return path
	}
	return c.File
}

// settings returns the part of a node's settings that does not come from its home. The config has been checked.
func (c Config) settings() node.Config {
	settings := node.Config{
		App: c.AppName, Tags: c.Tags, Set: c.Set, Modules: map[string]hostlib.Module{}, Sandbox: c.Sandbox,
		Listen: c.Listen, Peers: c.Peers, MDNS: !c.NoMDNS && !c.Local, Relay: c.Relay,
		Probation: c.Probation, Checkpoint: c.Checkpoint, TurnLimit: c.TurnLimit, MemoryLimit: uint64(max(0, c.MemoryLimit)),
	}
	for name, module := range c.Modules {
		settings.Modules[name] = module.module()
	}
	if c.Local {
		settings.Network = nullNetwork{}
	}
	return settings
}
