package main

import (
	"bufio"
	"cmp"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/record"
	"golang.org/x/term"
)

func setSecret(c *invocation) error {
	key := c.Args().First()
	if c.NArg() > 1 || strings.Contains(key, "=") {
		return fault.Inputf("--secret takes one key, and reads the value from stdin, which keeps it out of the process list and the shell's history")
	}
	if err := client.CheckKey(key); err != nil {
		return err
	}
	return onTargets(c, func(fleet *access.Fleet, nodes []mesh.Member) error {
		to, err := fleet.Audience(c.Context, c.String("app"), nodes)
		if err != nil {
			return err
		}
		if err := confirmReaders(c, key, to); err != nil {
			return err
		}
		value, err := readSecret(c, key)
		if err != nil {
			return err
		}
		// Only the nodes that were shown get it, whichever have joined since.
		delivery, err := fleet.SetSecret(c.Context, to.App, to.Nodes, key, value)
		if err != nil {
			return err
		}
		return reportDelivery(c, "Set the secret "+console.Word(key)+" on", delivery)
	})
}

// confirmReaders shows the nodes with their ids, since any member can claim a name or a tag.
func confirmReaders(c *invocation, key string, to client.Audience) error {
	if err := to.CheckReaders(); err != nil {
		return err
	}
	var rows []console.Row
	for _, node := range slices.DeleteFunc(slices.Clone(to.Nodes), mesh.Member.Old) {
		where := cmp.Or(node.Addrs...)
		if !node.Online {
			where = "offline"
		}
		rows = append(rows, console.Row{{Text: node.Name}, {Text: node.ID}, {Style: console.Dim, Text: where}, {Style: console.Dim, Text: tagList(node.Tags)}})
	}
	screen := console.Open(c.ErrWriter)
	note(c, "%s of %s will be able to read %s:", counted(len(rows), "node"), console.Word(to.App), console.Word(key))
	screen.Print(console.Table([]string{"NAME", "ID", "ADDRESS", "TAGS"}, rows)...)
	if c.Bool("yes") {
		return nil
	}
	// stdin may be a pipe with the value in it.
	device := "/dev/tty"
	if runtime.GOOS == "windows" {
		device = "CONIN$"
	}
	keyboard, err := os.Open(device)
	if err == nil {
		defer keyboard.Close()
	}
	if err != nil || !screen.Terminal() {
		return fault.Inputf("there is no terminal to ask on; if these are the right nodes, add --yes")
	}
	_, _ = io.WriteString(c.ErrWriter, "Are these the right nodes? [y/N] ")
	answer, err := interruptible(c.Context, func() (string, error) { return bufio.NewReader(keyboard).ReadString('\n') })
	if c.Context.Err() != nil {
		return err
	}
	if !slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(answer))) {
		return fault.Inputf("the secret was not set")
	}
	return nil
}

// readSecret takes one line without its end, and anything longer byte for byte.
func readSecret(c *invocation, key string) (string, error) {
	read := func() ([]byte, error) { return io.ReadAll(io.LimitReader(c.Reader, record.MaxValue+8)) }
	if stdinIsTerminal(c) {
		fd := int(c.Reader.(*os.File).Fd())
		if echoing, err := term.GetState(fd); err == nil {
			defer func() { _ = term.Restore(fd, echoing) }() // also after Ctrl-C
		}
		note(c, "Type the value of %s, which is not shown, and press Enter.", console.Word(key))
		read = func() ([]byte, error) { return term.ReadPassword(fd) }
	}
	value, err := interruptible(c.Context, func() (string, error) {
		data, err := read()
		return string(data), err
	})
	if err != nil {
		return "", err
	}
	if utf8.ValidString(value) {
		value = strings.TrimPrefix(value, "\ufeff")
		if line, rest, ended := strings.Cut(value, "\n"); ended && rest == "" {
			value = strings.TrimSuffix(line, "\r")
		}
	}
	switch {
	case value == "":
		return "", fault.Inputf("stdin gave no value for %s; `luat-go config unset` removes a secret", console.Word(key))
	case strings.HasPrefix(value, "\xff\xfe") && strings.Contains(value, "\x00"):
		return "", fault.Inputf("the value is UTF-16 text; save it as UTF-8")
	}
	return value, nil
}
