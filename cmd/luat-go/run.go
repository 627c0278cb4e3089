package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/cli/launcher"
	"github.com/luat-go/luat-go/internal/cli/metrics"
	"github.com/luat-go/luat-go/internal/cli/systemd"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v3"
)

func runCommand() *cli.Command {
	return &cli.Command{
		Name: "run", ArgsUsage: "[FILE]", Metadata: checksOwnArgs(), Usage: "run a node",
		Description: "With FILE, the first run makes a fleet, and a machine that may publish publishes FILE by the\n" +
			"rules of `publish`. Other code under a used version needs --watch, or a fleet of one node.\n" +
			"Without FILE, or if FILE is refused or no longer builds, the node runs the fleet's release.\n" +
			"What the app prints goes to stdout, and the log to stderr. Ctrl-C stops cleanly; a second\n" +
			"one stops at once.",
		Flags: append(nodeFlags(),
			&cli.BoolFlag{Name: "local", Usage: "run FILE with no fleet, no network and a throwaway store"},
		),
		Action: action(runNode),
	}
}

// nodeFlags are those that run and service have in common.
func nodeFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "join", Usage: "join the fleet of `TOKEN` first; - reads it from stdin (or set LUAT_TOKEN)"},
		&cli.StringFlag{Name: "name", Usage: "the node's `NAME`, which picks its saved state (default the host's name)"},
		&cli.StringSliceFlag{Name: "tag", Usage: "describe the node to canaries and to the app, as `K=V`"},
		&cli.StringSliceFlag{Name: "set", Usage: "give this node the setting `K=V`, unless `config set --node` gives another"},
		&cli.StringFlag{Name: "listen", Usage: "take links on `ADDR` (default port 7370, or the first free one after it)"},
		&cli.BoolFlag{Name: "watch", Usage: "publish FILE again whenever it or one of its files is saved"},
		&cli.BoolFlag{Name: "sandbox", Usage: "let the app reach only its release, its env.dir and its fleet"},
		&cli.DurationFlag{Name: "probation", Value: 30 * time.Second, Usage: "how long a fault sends the node back from a new release"},
		&cli.DurationFlag{Name: "checkpoint", Value: 5 * time.Second, Usage: "how often changed state is saved"},
		&cli.DurationFlag{Name: "turn-limit", Value: 10 * time.Second, Usage: "how long a handler may run without a pause"},
		&cli.StringFlag{Name: "memory-limit", DefaultText: "60% of the memory, and at most 1GiB", Usage: "fail a release that makes the node use more than `SIZE`; 0 for no limit"},
		&cli.StringFlag{Name: "metrics", Usage: "serve /metrics and /healthz on `ADDR`; a bare port means loopback"},
		&cli.StringFlag{Name: "log-format", Value: "text", Usage: "the log's `FORMAT`: text or json"},
		&cli.StringFlag{Name: "log-level", Value: "info", Usage: "the lowest `LEVEL` on stderr: debug, info, warn or error"},
	}
}

func runNode(c *invocation) error {
	parent, err := launcher.TakeParent()
	if err != nil {
		return fault.Input(err)
	}
	if parent != nil && c.String("join") == "-" {
		c.Reader = strings.NewReader("joined") // the launcher has read the token
	}
	config, err := nodeConfig(c)
	if err != nil {
		return err
	}
	// Neither the app nor its child processes have any use for the secret.
	_ = os.Unsetenv("LUAT_TOKEN")
	notifier := systemd.TakeNotifier()
	surviveClosedPipe()
	if config.MemoryLimit > 0 && (c.IsSet("memory-limit") || os.Getenv("GOMEMLIMIT") == "") {
		debug.SetMemoryLimit(config.MemoryLimit)
	}
	run := func(ctx context.Context, launch node.Launch) error {
		return serve(node.WithLaunch(ctx, launch), c, launchedConfig(config, launch))
	}
	if parent != nil {
		return parent.Run(c.Context, stamp.Binary(), run, func(err error) bool { return errors.As(err, new(*luart.ExitError)) })
	}
	fleet, err := upgradedFleet(config)
	if err != nil {
		return err
	}
	return launcher.Run(c.Context, launcher.Config{
		Self: stamp.Binary(), Probation: config.Probation, Name: config.Name, Fleet: fleet, Node: run,
		Listening: func(probe func()) { go notifier.Run(c.Context, probe) },
	})
}

// launchedConfig keeps a change of binary from acting on what has changed since the command was typed:
// the home's current fleet, and FILE, which may hold an unfinished edit.
func launchedConfig(config luart.Config, launch node.Launch) luart.Config {
	if launch.Fleet != "" {
		config.Fleet, config.Join = launch.Fleet, ""
	}
	if launch.Resumes() && !config.Watch {
		config.File = ""
	}
	return config
}

// upgradedFleet returns the node's fleet if a node of its home has had an upgrade, and otherwise nil.
// What is wrong with the config or the home is for the node to report.
func upgradedFleet(config luart.Config) (*home.Fleet, error) {
	if h, err := home.Open(config.Home); err != nil || !launcher.HasUpgraded(h) || config.Local || config.Check() != nil {
		return nil, nil //nolint:nilerr // the node meets it again
	}
	options := access.Options{Home: config.Home, Fleet: config.Fleet}
	if membership, err := trust.ParseToken(config.Join); err == nil {
		options.Fleet = membership.Fleet.ID()
	}
	fleet, _ := options.Open()
	switch {
	case fleet == nil:
		return nil, nil
	case config.Join != "":
		return options.Join(config.Join, false)
	}
	return fleet, nil
}

// serve runs a node in this process, until it ends.
func serve(ctx context.Context, c *invocation, config luart.Config) (err error) {
	var listener net.Listener
	if c.IsSet("metrics") {
		// A port that is taken must stop the command before it publishes anything.
		if listener, err = metrics.Listen(c.String("metrics")); err != nil {
			return fault.Inputf("--metrics: %w", err)
		}
		defer listener.Close()
	}
	running, err := luart.Start(ctx, config)
	if err != nil {
		return err
	}
	if status := running.Status(); config.Local && !config.Watch && status.State == string(protocol.Failed) {
		_ = running.Close() // no fix can arrive, and the failure says more
		return errors.New(strings.TrimSpace(status.Error + "\n" + status.Traceback))
	}
	if listener != nil {
		go metrics.Serve(listener, running.Status, config.Logger)
		// Nobody may be reading stderr.
		go config.Logger.Info("serving metrics", "url", "http://"+listener.Addr().String()+"/metrics")
	}
	return running.Wait()
}

// nodeConfig reads nodeFlags, the shared flags and FILE.
func nodeConfig(c *invocation) (config luart.Config, err error) {
	a := fleetOptions(c)
	config = luart.Config{
		Home: a.Home, Fleet: a.Fleet, Peers: a.Peers, NoMDNS: a.NoMDNS, Relay: a.Relay, AppName: c.String("app"),
		Name: c.String("name"), Listen: c.String("listen"), Watch: c.Bool("watch"), Local: c.Bool("local"), Sandbox: c.Bool("sandbox"),
		// In a luart.Config, zero means the default.
		Probation:  max(c.Duration("probation"), time.Nanosecond),
		Checkpoint: c.Duration("checkpoint"), TurnLimit: c.Duration("turn-limit"), Stdout: c.Writer,
	}
	for _, name := range []string{"checkpoint", "turn-limit"} {
		if c.Duration(name) == 0 {
			return config, fault.Inputf("--%s must be longer than 0; write it like 5s", name)
		}
	}
	var errs [5]error
	config.Join, config.File, errs[0] = tokenAndFile(c)
	config.Tags, errs[1] = pairs(c, "tag")
	config.Set, errs[2] = pairs(c, "set")
	config.MemoryLimit, errs[3] = memoryLimit(c.String("memory-limit"))
	config.Logger, errs[4] = nodeLogger(c)
	if config.Local {
		// LUAT_RELAY and LUAT_TOKEN are meant for the fleet, so a local run ignores them.
		config.Relay = c.String("relay")
	} else if config.Join == "" {
		config.Join = strings.TrimSpace(os.Getenv("LUAT_TOKEN"))
	}
	return config, cmp.Or(errs[:]...)
}

func tokenAndFile(c *invocation) (token, file string, err error) {
	token, args := c.String("join"), c.Args().Slice()
	switch {
	case token == "-":
		token, err = readToken(c)
	case token != "":
		for len(args) > 0 && isTokenPart(args[0]) {
			token, args = token+args[0], args[1:]
		}
	}
	switch {
	case err != nil:
		return "", "", err
	case c.IsSet("join") && token == "":
		return "", "", fault.Inputf("the token after --join is empty; `luat-go invite` on the fleet's first machine prints one")
	case len(args) == 0:
		return token, "", nil
	case looksLikeToken(args[0]):
		return "", "", fault.Inputf("a token is not a file; write `%s --join TOKEN`", c.Name)
	case args[0] == "":
		return "", "", fault.Inputf("the file's name is empty")
	case len(args) > 1:
		return "", "", fault.Inputf("a node runs one file, so %q is one too many; give the app its settings with --set K=V", args[1])
	}
	return token, args[0], nil
}

func pairs(c *invocation, flag string) (map[string]string, error) {
	values := map[string]string{}
	for _, pair := range c.StringSlice(flag) {
		key, value, ok := strings.Cut(pair, "=")
		if !ok || key == "" {
			return nil, fault.Inputf("--%s %q is not a key and a value; write it like --%s room=kitchen", flag, pair, flag)
		}
		if earlier, repeated := values[key]; repeated && earlier != value {
			return nil, fault.Inputf("--%s gives %q twice, with different values; keep one", flag, key)
		}
		values[key] = value
	}
	return values, nil
}

func nodeLogger(c *invocation) (*slog.Logger, error) {
	level, err := logbook.ParseLevel(cmp.Or(c.String("log-level"), "info"))
	if err != nil {
		return nil, fault.Inputf("--log-level %w", err)
	}
	switch format := c.String("log-format"); format {
	case "text":
		return slog.New(console.NewTextHandler(console.Open(c.ErrWriter), level)), nil
	case "json":
		return slog.New(console.NewJSONHandler(c.ErrWriter, level)), nil
	default:
		return nil, fault.Inputf("--log-format %q is not a format; choose text or json", format)
	}
}
