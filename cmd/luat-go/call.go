package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/urfave/cli/v3"
)

func callCommand() *cli.Command {
	return &cli.Command{
		Name: "call", ArgsUsage: "EXPORT.METHOD [ARG...]", Usage: "call a method, and print its first result as JSON",
		Description: "Each ARG is JSON, or else a string. The call goes to the one node that has the export, or else\n" +
			"to the one that runs from this home. It is unversioned, and waits out a swap.",
		Flags: []cli.Flag{
			nodeFlag("call the node that matches `SELECTOR`, or with --all each that does"),
			&cli.BoolFlag{Name: "all", Usage: "call every node in reach that has the export, and print a line for each"},
			&cli.DurationFlag{Name: "timeout", Value: 30 * time.Second, Usage: "how long to wait for the answer; 0 for no limit"},
			&cli.BoolFlag{Name: "json", Usage: "with --all, print one JSON object"},
			&cli.BoolFlag{Name: "raw", Usage: "print a result that is a string as it is: without quotes, and in a file or pipe without a line break"},
		},
		Action: action(call),
	}
}

func call(c *invocation) error {
	target, to := c.Args().First(), access.Receivers{Nodes: c.StringSlice("node"), All: c.Bool("all"), App: c.String("app")}
	request, err := access.NewRequest(to, target, callArguments(c.Args().Tail()))
	if err != nil {
		return err
	}
	if to.All && c.Bool("raw") {
		return fault.Inputf("--raw prints the answer of one node; leave out --all, or --raw")
	}
	if limit := c.Duration("timeout"); limit > 0 {
		var cancel context.CancelFunc
		c.Context, cancel = context.WithTimeout(c.Context, limit)
		defer cancel()
	}
	return withFleet(c, func(c *invocation, fleet *access.Fleet) error {
		if c.Bool("raw") {
			return callRaw(c, fleet, request)
		}
		answers, err := fleet.CallEach(c.Context, request)
		switch {
		case err != nil:
			return err
		case to.All:
			return printAnswers(c, target, answers)
		case answers[0].Err != nil:
			return callFailure(target, answers[0])
		}
		return printJSON(c, answers[0].Result)
	})
}

func callRaw(c *invocation, fleet *access.Fleet, request access.Request) error {
	answer, isString, err := fleet.CallRaw(c.Context, request)
	switch screen := stdout(c); {
	case err != nil:
	case answer.Err != nil:
		err = callFailure(c.Args().First(), answer)
	case !isString:
		err = printJSON(c, answer.Result)
	case screen.Size != nil: // a terminal would act on control characters
		_, err = fmt.Fprintln(screen, strings.TrimSuffix(console.Block(string(answer.Result)), "\n"))
	default:
		_, err = screen.Write(answer.Result)
	}
	return err
}

func callArguments(words []string) []any {
	args := make([]any, len(words))
	for i, word := range words {
		decoder := json.NewDecoder(strings.NewReader(word))
		decoder.UseNumber() // a float64 would round a long id
		if !json.Valid([]byte(word)) || decoder.Decode(&args[i]) != nil {
			args[i] = word
		}
	}
	return args
}

func callFailure(target string, answer access.Answer) error {
	failure, ok := errors.AsType[*actor.Error](answer.Err)
	if !ok {
		return fmt.Errorf("%s: %w", answer.Node, answer.Err)
	}
	text := fmt.Sprintf("%s failed on %s (%s): %s\n%s", target, answer.Node, failure.Kind, failure.Message, failure.Traceback)
	return errors.New(strings.TrimSpace(text))
}

type nodeAnswer struct {
	ID     string          `json:"id"`
	Name   string          `json:"name"`
	Result json.RawMessage `json:"result"`
	Error  *actor.Error    `json:"error,omitempty"`
}

// printAnswers exits with 1 if a call failed, and otherwise with 3 if one was not answered.
func printAnswers(c *invocation, target string, answers []access.Answer) error {
	nodes, code := make([]nodeAnswer, len(answers)), 0
	var rows []console.Row
	label := labeller(answers, func(a access.Answer) (id, name string) { return a.ID, a.Node })
	for i, answer := range answers {
		nodes[i] = nodeAnswer{ID: answer.ID, Name: answer.Node, Result: answer.Result}
		answer.Node = label(answer)
		if answer.Err == nil {
			var text strings.Builder
			if err := console.WriteJSON(&text, nodes[i].Result); err != nil {
				return fmt.Errorf("the answer of %s: %w", answer.Node, err)
			}
			rows = append(rows, console.Row{{Style: console.Cyan, Text: answer.Node}, {Text: strings.TrimSpace(text.String())}})
			continue
		}
		if !errors.As(answer.Err, &nodes[i].Error) {
			nodes[i].Error = &actor.Error{Kind: actor.Timeout, Message: answer.Err.Error(), Node: nodes[i].Name}
		}
		reportError(c.ErrWriter, callFailure(target, answer))
		if code != exitFailed {
			code = exitCode(answer.Err)
		}
	}
	if !c.Bool("json") {
		stdout(c).Print(console.Table(nil, rows)...)
	} else if err := printJSON(c, map[string][]nodeAnswer{"nodes": nodes}); err != nil {
		return err
	}
	if code != 0 {
		return cli.Exit("", code)
	}
	return nil
}
