package main

import (
	"errors"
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
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v2"
)

func serviceCommand() *cli.Command {
	return &cli.Command{
		Name: "service", ArgsUsage: "[FILE]", Args: true, Usage: "print a systemd unit that keeps a node running",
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
			return fault.Inputf("--relay: %w", err)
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
		return fault.Inputf("%w", err)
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
		return fault.Inputf("--metrics: %w", err)
	}
	if config.File == "" {
		return nil
	}
	_, err := access.Build(c.Context, config.File, nil)
	return err
}

func accountName() string {
	if account, err := user.Current(); err == nil {
		return account.Username
	}
	return strconv.Itoa(os.Getuid())
}

func serviceArgs(c *cli.Context, config luart.Config) ([]string, error) {
	h, err := home.Open(config.Home)
	if err != nil {
		return nil, access.HomeError(err)
	}
	args := []string{"run", "--home=" + h.Dir()}
	fleet, err := serviceFleet(c, config)
	if err != nil {
		return nil, err
	}
	if fleet != "" {
		args = append(args, "--fleet="+fleet)
	}
	for _, flag := range slices.Concat(nodeFlags(), sharedFlags()) {
		name := flag.Names()[0]
		if !c.IsSet(name) || slices.Contains([]string{"home", "fleet", "join", "relay"}, name) {
			continue
		}
		_, isList := flag.(*cli.StringSliceFlag)
		switch {
		case isList:
			for _, value := range c.StringSlice(name) {
				args = append(args, "--"+name+"="+value)
			}
		case takesValue(flag):
			args = append(args, "--"+name+"="+c.String(name))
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

// serviceFleet returns the id of the unit's fleet, so that a later `fleet use` does not move the node.
// It is empty where the node's first start will make the fleet.
func serviceFleet(c *cli.Context, config luart.Config) (string, error) {
	if config.Join != "" {
		fleet, err := joinFleet(c, config.Join)
		return fleet.ID, err
	}
	fleet, err := fleetOptions(c).Open()
	switch {
	case err == nil:
		return fleet.ID(), nil
	case !errors.Is(err, home.ErrNoFleet) || config.Fleet != "":
		return "", err
	case config.File == "":
		return "", fault.Inputf("this home has no fleet, so the node would have nothing to run; add --join TOKEN, or a FILE")
	}
	return "", nil
}
