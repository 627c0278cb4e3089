package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/metrics"
	"github.com/luat-go/luat-go/internal/cli/systemd"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/relay"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v3"
)

func serviceCommand() *cli.Command {
	return &cli.Command{
		Name: "service", ArgsUsage: "[FILE]", Metadata: checksOwnArgs(), Usage: "print a systemd unit that keeps a node running",
		Description: "It takes the flags of `luat-go run`, and the unit runs as this user with this home. With a\n" +
			"token it joins the fleet now, so the token is in neither the unit nor the node's command line.\n" +
			"On the owner's machine the unit hides the owner key, and the node uses the invite " + home.ServiceInvite + ".\n\n" +
			"    luat-go service --join - < token | sudo tee /etc/systemd/system/luat-go.service\n" +
			"    sudo systemctl enable --now luat-go",
		Flags:  append(nodeFlags(), &cli.BoolFlag{Name: "user-unit", Usage: "print a unit for systemctl --user, which needs loginctl enable-linger to run with nobody logged in"}),
		Action: action(printService),
	}
}

func printService(c *invocation) error {
	config, err := nodeConfig(c)
	if err != nil {
		return err
	}
	if err := checkService(c, config); err != nil {
		return err
	}
	unit, err := serviceUnit(c, config)
	if err != nil {
		return err
	}
	text, err := unit.Text()
	if err != nil {
		return fault.Inputf("%w", err)
	}
	if c.Bool("user-unit") {
		note(c, "%s", systemd.LingerAdvice)
	}
	_, err = io.WriteString(c.Writer, text)
	return err
}

// serviceUnit describes the node, and puts what it needs into the home.
func serviceUnit(c *invocation, config luart.Config) (unit systemd.Unit, err error) {
	if !c.Bool("user-unit") {
		unit.User = accountName()
	}
	if unit.Program, err = os.Executable(); err != nil {
		return unit, err
	}
	var relayURL string
	if config.Relay != "" {
		if relayURL, err = relay.Anchored(config.Relay); err != nil {
			return unit, fault.Inputf("--relay: %w", err)
		}
	}
	fleet, err := serviceFleet(c, config)
	if err != nil {
		return unit, err
	}
	role := trust.Member
	if config.File != "" {
		role = trust.Publisher
	}
	if unit.Hidden, err = fleet.PrepareService(role); err != nil {
		return unit, access.HomeError(err)
	}
	switch {
	case strings.Contains(relayURL, "@"):
		// Every user can read a unit, and this URL holds a password.
		if unit.EnvironmentFile, err = fleet.SaveServiceSecret(systemd.Environment("LUAT_RELAY", relayURL)); err != nil {
			return unit, access.HomeError(err)
		}
	case relayURL != "":
		unit.Environment = []string{"LUAT_RELAY=" + relayURL}
	}
	unit.Args, err = serviceArgs(c, config, fleet)
	return unit, err
}

// checkService refuses now what would make the unit fail for ever.
func checkService(c *invocation, config luart.Config) error {
	if err := config.Check(); err != nil {
		return err
	}
	if _, err := metrics.Address(c.String("metrics")); err != nil && c.IsSet("metrics") {
		return fault.Inputf("--metrics: %w", err)
	}
	if config.File == "" {
		return nil
	}
	_, err := config.Build(c.Context)
	return err
}

func accountName() string {
	if account, err := user.Current(); err == nil {
		return account.Username
	}
	return strconv.Itoa(os.Getuid())
}

func serviceArgs(c *invocation, config luart.Config, fleet *home.Fleet) ([]string, error) {
	h, err := home.Open(config.Home)
	if err != nil {
		return nil, access.HomeError(err)
	}
	// With the fleet's id, a later `fleet use` does not move the node.
	args := []string{"run", "--home=" + h.Dir(), "--fleet=" + fleet.ID()}
	if config.Name == "" {
		// Without a name, a unit that starts beside another node of this home would be a second node, with no state.
		args = append(args, "--name="+fleet.PinName())
	}
	for _, flag := range slices.Concat(nodeFlags(), sharedFlags()) {
		name := flag.Names()[0]
		if !c.IsSet(name) || slices.Contains([]string{"home", "fleet", "join", "relay"}, name) || name == "name" && config.Name == "" {
			continue
		}
		_, isList := flag.(*cli.StringSliceFlag)
		switch {
		case isList:
			for _, value := range c.StringSlice(name) {
				args = append(args, "--"+name+"="+value)
			}
		case takesValue(flag):
			args = append(args, fmt.Sprintf("--%s=%v", name, c.Value(name)))
		case c.Bool(name):
			args = append(args, "--"+name)
		}
	}
	if config.File == "" {
		return args, nil
	}
	file, err := filepath.Abs(config.File)
	return append(args, file), err
}

// serviceFleet returns the unit's fleet. A new one is made now, so that the unit can hide its key.
func serviceFleet(c *invocation, config luart.Config) (*home.Fleet, error) {
	options := fleetOptions(c)
	switch {
	case config.Join != "":
		joined, err := joinFleet(c, config.Join)
		if err != nil {
			return nil, err
		}
		options.Fleet = joined.ID
	case config.File != "":
		return options.OpenOrCreate()
	}
	fleet, err := options.Open()
	if errors.Is(err, home.ErrNoFleet) && options.Fleet == "" {
		return nil, fault.Inputf("this home has no fleet, so the node would have nothing to run; add --join TOKEN, or a FILE")
	}
	return fleet, err
}
