package main

import (
	"maps"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/urfave/cli/v3"
)

func configCommand() *cli.Command {
	listFlags := func() []cli.Flag {
		return []cli.Flag{nodeFlag("list only what holds on the nodes that match `SELECTOR`"), jsonFlag()}
	}
	return &cli.Command{
		Name: "config", Usage: "list or change settings and secrets, with no release and no restart", Flags: listFlags(), Action: action(listSettings),
		Commands: []*cli.Command{
			{Name: "list", Usage: "list the settings, and the nodes that have or lack each secret", Flags: listFlags(), Action: action(listSettings)},
			{
				Name: "set", ArgsUsage: "K=V...", Usage: "set values for the app, or for some of its nodes",
				Description: "A node's own value, from --node or `run --set`, is stronger than the app's. Nodes that are away get\n" +
					"the change when they return. Every member can read a setting; only a publisher may change it.\n" +
					"`config set --secret K` reads the value from stdin, and encrypts it to each node that matches now.",
				Flags: []cli.Flag{
					nodeFlag("set them only on the nodes that match `SELECTOR` now"),
					&cli.BoolFlag{Name: "secret", Usage: "read the value of one key from stdin, and let only those nodes read it"},
					&cli.BoolFlag{Name: "yes", Usage: "with --secret, do not ask whether the nodes are the right ones"},
					jsonFlag(),
				},
				Action: action(setSettings),
			},
			{
				Name: "unset", ArgsUsage: "K...", Usage: "remove settings or secrets",
				Description: "Without --node it removes the app's value, and a secret from every node.",
				Flags:       []cli.Flag{nodeFlag("remove the own values of the nodes that match `SELECTOR`"), jsonFlag()},
				Action:      action(unsetSettings),
			},
		},
	}
}

// onTargets is asPublisher, with the nodes that --node matches.
func onTargets(c *invocation, action func(*access.Fleet, []mesh.Member) error) error {
	return asPublisher(c, func(c *invocation, fleet *access.Fleet) error {
		nodes, err := fleet.Targets(c.Context, c.StringSlice("node")...)
		if err != nil {
			return err
		}
		return action(fleet, nodes)
	})
}

func setSettings(c *invocation) error {
	if c.Bool("secret") {
		return setSecret(c)
	}
	values, err := keysAndValues(c.Args().Slice())
	if err != nil {
		return err
	}
	return onTargets(c, func(fleet *access.Fleet, nodes []mesh.Member) error {
		delivery, err := fleet.SetSettings(c.Context, c.String("app"), nodes, values)
		if err != nil {
			return err
		}
		return reportDelivery(c, "Set "+wordList(slices.Sorted(maps.Keys(values)))+" on", delivery)
	})
}

func unsetSettings(c *invocation) error {
	return onTargets(c, func(fleet *access.Fleet, nodes []mesh.Member) error {
		delivery, err := fleet.UnsetSettings(c.Context, c.String("app"), nodes, c.Args().Slice())
		if err != nil {
			return err
		}
		return reportDelivery(c, "Unset "+wordList(c.Args().Slice())+" on", delivery)
	})
}

// keysAndValues reads arguments of the form K=V.
func keysAndValues(words []string) (map[string]string, error) {
	values := map[string]string{}
	for _, word := range words {
		key, value, ok := strings.Cut(word, "=")
		if !ok {
			return nil, fault.Inputf("%q is not a key and a value; write it like room=kitchen", word)
		}
		if err := client.CheckKey(key); err != nil {
			return nil, err
		}
		if earlier, repeated := values[key]; repeated && earlier != value {
			return nil, fault.Inputf("%q is given twice, with different values; keep one", key)
		}
		values[key] = value
	}
	return values, nil
}

func wordList(texts []string) string {
	words := make([]string, len(texts))
	for i, text := range texts {
		words[i] = console.Word(text)
	}
	return client.ListNames(words)
}

// reportDelivery prints done, the nodes that have a change, and why the others do not.
func reportDelivery(c *invocation, done string, d client.Delivery) error {
	if c.Bool("json") {
		return printJSON(c, d)
	}
	if have := slices.Concat(d.Reached, d.Unsaved); len(have) > 0 {
		say(c, "%s %s: %s.", done, counted(len(have), "node"), wordList(have))
	} else {
		say(c, "The fleet has saved the change.")
	}
	for _, line := range []struct {
		nodes []string
		text  string
	}{
		{d.Overriding, "A node's own value is the stronger, and stays on %s."},
		{d.Unsaved, "The disk does not take it, so it is only in memory, on %s."},
		{d.Away, "Out of reach, and getting it on their return: %s."},
		{d.TooOld, "The luat-go is too old for this on %s."},
	} {
		if len(line.nodes) > 0 {
			stdout(c).Print(console.Text(console.Yellow, line.text, wordList(line.nodes)))
		}
	}
	return nil
}

func listSettings(c *invocation) error {
	return withFleet(c, func(c *invocation, fleet *access.Fleet) error {
		nodes, err := fleet.Targets(c.Context, c.StringSlice("node")...)
		if err != nil {
			return err
		}
		list, err := fleet.SettingsOn(c.Context, c.String("app"), nodes)
		if err != nil {
			return err
		}
		if c.Bool("json") {
			return printJSON(c, list)
		}
		if len(list.Settings) == 0 {
			note(c, "%s has no settings. `luat-go config set K=V` adds one.", console.Word(list.App))
		}
		stdout(c).Print(settingRows(list)...)
		return nil
	})
}

func settingRows(list client.Settings) []console.Row {
	var cells []console.Row
	for _, s := range list.Settings {
		value, where, by, remark := console.Span{Text: console.Word(s.Value)}, "the app", s.By, ""
		if s.Node != "" {
			where = console.Word(s.Node)
		}
		if s.Secret {
			value, where = console.Span{Style: console.Dim, Text: "(secret)"}, wordList(s.Nodes)
		}
		if by == "" {
			by = "run --set"
		}
		if len(s.Lacking) > 0 {
			remark = "lacking on " + strings.Join(s.Lacking, ", ")
		}
		cells = append(cells, console.Row{{Text: s.Key}, value, {Text: where}, {Style: console.Dim, Text: by}, {Style: console.Yellow, Text: remark}})
	}
	rows := console.Table([]string{"KEY", "VALUE", "FOR", "BY", "NOTE"}, cells)
	for _, conflict := range list.Conflicts {
		rows = append(rows, console.Text(console.Yellow, "Conflict: %s.", conflict))
	}
	if len(list.TooOld) > 0 {
		rows = append(rows, console.Text(console.Yellow, "The luat-go is too old for settings on %s.", wordList(list.TooOld)))
	}
	return rows
}

// reviewRows lists what a revoked publisher had set.
func reviewRows(reviewed []client.Reviewed) []console.Row {
	if len(reviewed) == 0 {
		return nil
	}
	var cells []console.Row
	for _, each := range reviewed {
		fate := console.Span{Style: console.Yellow, Text: "void"}
		if each.Kept {
			fate = console.Span{Text: "kept"}
		}
		if each.Value != "" {
			each.What += ": " + console.Word(each.Value)
		}
		cells = append(cells, console.Row{fate, {Text: each.What}})
	}
	return append([]console.Row{console.Text(console.Plain, "It had set these. Check those that are kept, which are now yours:")}, console.Table(nil, cells)...)
}
