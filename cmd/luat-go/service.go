package main

import (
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
	"github.com/luat-go/luat-go/internal/net/relay"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

func serviceCommand() *cli.Command {
	return &cli.Command{
		Name: "service", ArgsUsage: "[FILE]", Usage: "print a systemd unit that keeps a node running",
		Description: "It takes the flags of `luat-go run`, and the unit runs as this user with this home. With a\n" +
			"token it joins the fleet now, so the token is in neither the unit nor the node's command line.\n\n" +
			"    luat-go service --join - < token | sudo tee /etc/systemd/system/luat-go.service\n" +
			"    sudo systemctl enable --now luat-go",
		Flags:  append(nodeFlags(), &cli.BoolFlag{Name: "user-unit", Usage: "print a unit for systemctl --user"}),
		Action: printService,
	}
}

func printService(c *cli.Context) error {
	config, err := nodeConfig(c)
	if err != nil {
		return err
	}
	if err := checkService(c, config); err != nil {
		return err
	}
	unit := systemd.Unit{}
	if !c.Bool("user-unit") {
		unit.User = accountName()
	}
	if config.Relay != "" {
		url, err := relay.Anchored(config.Relay)
		if err != nil {
			return usageErrorf("--relay: %w", err)
		}
		// The URL may hold a password.
		unit.Environment = []string{"LUAT_RELAY=" + url}
		if strings.Contains(config.Relay, "@") {
			note(c, "The unit holds the relay's credentials. To keep them from other users, name a file with ?creds= instead.")
		}
	}
	if unit.Program, err = os.Executable(); err != nil {
		return err
	}
	if unit.Args, err = serviceArgs(c, config); err != nil {
		return err
	}
	text, err := unit.Text()
	if err != nil {
		return usageErrorf("%w", err)
	}
	_, err = io.WriteString(c.App.Writer, text)
	return err
}

// checkService refuses now what would make the unit fail for ever.
func checkService(c *cli.Context, config luart.Config) error {
	if err := config.Check(); err != nil {
		return err
	}
	if _, err := metrics.Address(c.String("metrics")); err != nil && c.IsSet("metrics") {
		return usageErrorf("--metrics: %w", err)
	}
	if config.File == "" {
		return nil
	}
	_, err := luart.Build(c.Context, config.File)
	return err
}

func accountName() string {
	if account, err := user.Current(); err == nil {
		return account.Username
	}
	return strconv.Itoa(os.Getuid())
}

func serviceArgs(c *cli.Context, config luart.Config) ([]string, error) {
	home, err := luart.HomeDir(config.Home)
	if err != nil {
		return nil, err
	}
	args := []string{"run", "--home=" + home}
	if fleet, err := serviceFleet(c, config); err != nil {
		return nil, err
	} else if fleet != "" {
		args = append(args, "--fleet="+fleet)
	}
	for _, flag := range slices.Concat(nodeFlags(), sharedFlags()) {
		name := flag.Names()[0]
		if !c.IsSet(name) || slices.Contains([]string{"home", "fleet", "join", "relay"}, name) {
			continue
		}
		values := []string{c.String(name)}
		if _, repeatable := flag.(*cli.StringSliceFlag); repeatable {
			values = c.StringSlice(name)
		}
		for _, value := range values {
			if value == "true" && !takesValue(flag) {
				args = append(args, "--"+name)
			} else {
				args = append(args, fmt.Sprintf("--%s=%s", name, value))
			}
		}
	}
	if config.File == "" {
		return args, nil
	}
	file, err := filepath.Abs(config.File)
	return append(args, file), err
}

// serviceFleet returns the id of the unit's fleet, so that a later `fleet use` does not move the node.
// It is empty where the node's first start will make the fleet.
func serviceFleet(c *cli.Context, config luart.Config) (string, error) {
	if config.Join != "" {
		fleet, err := joinFleet(c, config.Join)
		return fleet.ID, err
	}
	fleets, err := luart.Fleets(config.Home)
	for _, fleet := range fleets {
		if config.Fleet == fleet.Name || config.Fleet == fleet.ID || config.Fleet == "" && fleet.Current {
			return fleet.ID, nil
		}
	}
	switch {
	case err != nil:
		return "", err
	case config.Fleet != "":
		return "", usageErrorf("this home has no fleet %q; `luat-go fleet list` shows those it has", config.Fleet)
	case len(fleets) > 0:
		return "", usageErrorf("this home has several fleets; choose one with --fleet")
	case config.File == "":
		return "", usageErrorf("this home has no fleet, so the node would have nothing to run; add --join TOKEN, or a FILE")
	}
	return "", nil
}
