package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/protocol"
)

const rolloutsLimit = 15 * time.Second

// rolloutsOf returns those of one app, or all if that is empty.
func rolloutsOf(rollouts []client.Progress, app string) []client.Progress {
	return slices.DeleteFunc(append([]client.Progress{}, rollouts...), func(r client.Progress) bool { return app != "" && r.App != app })
}

// rolloutRows tells of each rollout after a gap: where it stands, why, and what to do.
func rolloutRows(rollouts []client.Progress) (rows []console.Row) {
	for _, r := range rollouts {
		style := console.Yellow
		if r.Halted {
			style = console.Red
		}
		rows = append(rows, nil, console.Text(style, "%s", r.Summary()))
		for _, line := range []string{r.Reason, r.Advice} {
			if line != "" {
				rows = append(rows, console.Text(console.Plain, "  %s", line))
			}
		}
	}
	return rows
}

// rolloutReader asks the fleet for its rollouts only when a status shows that they may have changed.
type rolloutReader struct {
	signs    []string
	rollouts []client.Progress
}

// read keeps what it has if no node answers, which the nodes' states show already.
func (r *rolloutReader) read(c *invocation, fleet *access.Fleet, nodes []protocol.Status) []client.Progress {
	signs := make([]string, len(nodes))
	for i, node := range nodes {
		signs[i] = fmt.Sprint(node.ID, node.State, node.Order, node.Probation, node.Pinned, node.Rollout)
	}
	if slices.Equal(signs, r.signs) {
		return r.rollouts
	}
	ctx, cancel := context.WithTimeout(c.Context, rolloutsLimit)
	defer cancel()
	if rollouts, err := fleet.Rollouts(ctx); err == nil {
		r.signs, r.rollouts = signs, rollouts
	}
	return r.rollouts
}
