package main

import (
	"io"
	"log/slog"
	"os"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/luart"
	"github.com/urfave/cli/v3"
)

const (
	// tokenInput bounds stdin. It is longer than any token, so that the parser refuses input that was cut off.
	tokenInput    = 1 << 20
	shortestToken = 100
)

func inviteCommand() *cli.Command {
	return &cli.Command{
		Name: "invite", ArgsUsage: "[NAME]", Usage: "print a token that lets other machines join",
		Description: "The token is a secret. It works on any number of machines and does not expire; NAME is what\n" +
			"`luat-go revoke` takes. It carries this machine's addresses, and any --peer and --relay.\n" +
			"Only the fleet's owner may invite. A home with no fleet gets a new one.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "publisher", Usage: "let the holder publish code, too"},
			&cli.BoolFlag{Name: "list", Usage: "make none, and list the invites with their roles and nodes"},
			jsonFlag(),
		},
		Action: action(func(c *invocation) error {
			if c.Bool("list") {
				return listInvites(c)
			}
			options, screen := fleetOptions(c), console.Open(c.ErrWriter)
			if screen.Terminal() {
				options.Logger = slog.New(console.NewTextHandler(screen, slog.LevelInfo))
			}
			invitation, err := luart.Invite(luart.Access(options), c.Args().First(), c.Bool("publisher"))
			if err != nil {
				return err
			}
			if c.Bool("json") {
				return printJSON(c, invitation)
			}
			say(c, "%s", invitation.Token)
			note(c, "This secret makes a machine a %s of the fleet %s: `luat-go run --join TOKEN`. `luat-go revoke %s` takes it back.",
				invitation.Role, console.Word(invitation.Fleet), console.Word(invitation.Name))
			return nil
		}),
	}
}

func joinCommand() *cli.Command {
	return &cli.Command{
		Name: "join", ArgsUsage: "TOKEN", Metadata: checksOwnArgs(), Usage: "join a fleet without running a node",
		Description: "`luat-go join -` reads the token from stdin, which keeps it out of the process list and the\n" +
			"shell's history; so does LUAT_TOKEN. Joining needs no network. The machine takes the token's role;\n" +
			"`run --join` differs, and leaves a publisher one.",
		Flags: []cli.Flag{jsonFlag()},
		Action: action(func(c *invocation) (err error) {
			token := strings.Join(c.Args().Slice(), " ")
			switch {
			case c.NArg() == 0 && os.Getenv("LUAT_TOKEN") == "":
				err = fault.Inputf("an argument is missing; write `luat-go join TOKEN`")
			case c.NArg() == 0:
				token = os.Getenv("LUAT_TOKEN")
			case token == "-":
				token, err = readToken(c)
			}
			if err != nil {
				return err
			}
			fleet, err := joinFleet(c, token)
			if err != nil || !c.Bool("json") {
				return err
			}
			return printJSON(c, fleet)
		}),
	}
}

func joinFleet(c *invocation, token string) (fleetInfo, error) {
	fleet, err := fleetOptions(c).Join(token, true)
	if err != nil {
		return fleetInfo{}, err
	}
	info := describeFleet(fleet, true)
	note(c, "Joined the fleet %s as %s: %s.", console.Word(info.Name), info.Role, access.TrustNotice)
	if all, _ := homeFleets(c.String("home")); len(all) > 1 {
		note(c, "This home is in another fleet too. A node that runs there stays until you restart it.")
	}
	return info, nil
}

func readToken(c *invocation) (string, error) {
	if stdinIsTerminal(c) {
		note(c, "Paste the token, then press Enter and Ctrl-D.")
	}
	return interruptible(c.Context, func() (string, error) {
		text, err := io.ReadAll(io.LimitReader(c.Reader, tokenInput))
		return string(text), err
	})
}

// isTokenPart reports whether word may be a piece of a token that the shell has split.
func isTokenPart(word string) bool {
	_, err := os.Stat(word)
	return err != nil && word != "" && !strings.ContainsAny(word, `./\`)
}

// looksLikeToken keeps a secret that was given in the wrong place out of error messages.
func looksLikeToken(word string) bool {
	return len(word) >= shortestToken && strings.HasPrefix(word, "luat-") && isTokenPart(word)
}

func revokeCommand() *cli.Command {
	return &cli.Command{
		Name: "revoke", ArgsUsage: "NAME", Usage: "cut off every node that joined by an invite",
		Description: "NAME is the invite's, not a node's. Nodes that are away learn of it when they return.\n" +
			"A publisher's pins and pending upgrades end, and its settings, secrets and tags are signed again and listed.\n" +
			"Only the fleet's owner may revoke.",
		Action: action(func(c *invocation) error {
			reviewed, err := access.Revoke(c.Context, fleetOptions(c), c.Args().First())
			if err != nil {
				return err
			}
			say(c, "Revoked %s: every node that joined by that invite is cut off.", console.Word(c.Args().First()))
			stdout(c).Print(reviewRows(reviewed)...)
			return nil
		}),
	}
}
