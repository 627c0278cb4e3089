package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/protocol"
)

const (
	barWidth = 30
	// mostNodeRows bounds the list under the bars.
	mostNodeRows = 12
)

// showRollout shows the progress of roll, and then its outcome.
func showRollout(c *invocation, wait client.Wait, roll func(client.Wait) (client.Rollout, error)) error {
	surviveClosedPipe()
	screen, began := stdout(c), time.Now()
	var live *console.Live
	switch {
	case c.Bool("json") || wait.None:
	case screen.Terminal():
		live = console.NewLive(screen)
		wait.Progress = func(r client.Rollout) {
			live.Show(func(height int) []console.Row { return progressRows(r, wait, height) })
		}
	default:
		wait.Progress = plainProgress(screen)
	}
	rollout, err := roll(wait)
	if live != nil {
		live.Close()
	}
	if len(rollout.TakenDown) > 0 && !c.Bool("json") {
		screen.Print(console.Text(console.Yellow, "This ends the earlier canary on %s.", strings.Join(rollout.TakenDown, ", ")))
	}
	switch {
	case c.Bool("json") && (rollout.Version != "" || err == nil):
		err = cmp.Or(err, printJSON(c, rollout))
	case err == nil:
		screen.Print(rolloutSummary(rollout, wait, time.Since(began))...)
	}
	switch {
	case errors.Is(err, context.Canceled) && rollout.Version != "":
		// Other interruptions exit silently. This one leaves the release published, so it is reported.
		return fault.Unreachablef("%s%s", err.Error(), laggingNodes(rollout))
	case err != nil:
		return fmt.Errorf("%w%s", err, laggingNodes(rollout))
	}
	return nil
}

// plainProgress prints a line whenever a node has moved on.
func plainProgress(screen console.Screen) func(client.Rollout) {
	printed, wave := map[string]string{}, 0
	return func(r client.Rollout) {
		if r.Canary == "" && r.Wave > wave {
			wave = r.Wave
			screen.Print(console.Text(console.Plain, "wave %d of %d", r.Wave, r.Waves))
		}
		for _, node := range labelled(r.Nodes) {
			if step := nodeStep(r, node); step != "" && step != printed[node.ID] {
				printed[node.ID] = step
				screen.Print(console.Text(console.Plain, "%s: %s", node.Name, step))
			}
		}
	}
}

// nodeStep says where a node is, or nothing if the rollout does not concern it.
func nodeStep(r client.Rollout, node client.NodeRollout) string {
	switch {
	case node.Verdict == "done":
		return "runs " + r.Version
	case node.Verdict == "failed" || node.Verdict == "lost":
		return string(node.Verdict)
	case node.Verdict != "underway":
		return ""
	case node.Stage == "deferred":
		return "puts the update off: " + cmp.Or(node.Reason, "not ready")
	case onProbation(r, node):
		return "on probation"
	}
	return string(node.Stage)
}

func onProbation(r client.Rollout, node client.NodeRollout) bool {
	return node.Verdict == "underway" && node.Probation && node.Hash == r.Hash && node.Stage == ""
}

// stagesPassed counts a node's way through fetched, loaded, swapped and healthy. A download counts in part.
func stagesPassed(r client.Rollout, node client.NodeRollout) float64 {
	switch {
	case node.Verdict == "done":
		return 4
	case node.Verdict != "underway":
		return 0
	case onProbation(r, node):
		return 3
	case node.Stage == "swapping" || node.Stage == "deferred":
		return 2
	case node.Stage == "loading":
		return 1
	case node.Stage == "fetching" && node.Size > 0:
		return min(float64(node.Fetched)/float64(node.Size), 0.99)
	}
	return 0
}

func progressRows(r client.Rollout, wait client.Wait, height int) []console.Row {
	stages := []string{"fetched", "loaded", "swapped"}
	if wait.Healthy {
		stages = append(stages, "healthy")
	}
	rows := []console.Row{{{Style: console.Bold, Text: r.App + " " + r.Version}, {Style: console.Dim, Text: " " + shortHash(r.Hash)}}}
	if r.Canary == "" && r.Waves > 0 {
		rows[0] = append(rows[0], console.Text(console.Plain, "  wave %d of %d", r.Wave, r.Waves)...)
	}
	total := max(wait.Expect, len(r.Nodes)-r.Count("away")-r.Count("spared")-r.Count("pinned"))
	for i, stage := range stages {
		count, sum := 0, 0.0
		for _, node := range r.Nodes {
			part := min(max(stagesPassed(r, node)-float64(i), 0), 1)
			count, sum = count+int(part), sum+part
		}
		rows = append(rows, slices.Concat(
			console.Text(console.Plain, "  %-8s", stage),
			console.Bar(console.Green, sum/float64(max(total, 1)), barWidth),
			console.Text(console.Plain, " %d/%d", count, total),
		))
	}
	return append(rows, pendingRows(r, min(mostNodeRows, height-len(rows)-1))...)
}

// pendingRows lists the nodes that hold the rollout up, those that failed first.
func pendingRows(r client.Rollout, most int) []console.Row {
	var failed, underway []console.Row
	for _, node := range labelled(r.Nodes) {
		name := console.Span{Text: "  " + node.Name}
		switch {
		case node.Verdict == "failed" || node.Verdict == "lost":
			failed = append(failed, console.Row{name, {Style: console.Red, Text: string(node.Verdict)}})
		case node.Verdict != "underway":
		case node.Stage == "fetching" && node.Size > 0:
			underway = append(underway, console.Row{name, {Style: console.Dim, Text: fetchProgress(node.Status)}})
		default:
			underway = append(underway, console.Row{name, {Style: console.Dim, Text: cmp.Or(nodeStep(r, node), node.Why)}})
		}
	}
	rows, most := slices.Concat(failed, underway), max(most, 0)
	if len(rows) <= most {
		return console.Table(nil, rows)
	}
	return append(console.Table(nil, rows[:most]), console.Text(console.Dim, "  and %d more", len(rows)-most))
}

func fetchProgress(node protocol.Status) string {
	return fmt.Sprintf("fetching %s of %s", humanize.IBytes(uint64(max(node.Fetched, 0))), humanize.IBytes(uint64(max(node.Size, 0))))
}

// rolloutSummary describes a rollout that ended without an error.
func rolloutSummary(r client.Rollout, wait client.Wait, took time.Duration) []console.Row {
	release, done := r.App+" "+r.Version, r.Count("done")
	var rows []console.Row
	for _, node := range labelled(r.Nodes) {
		// A node may run the release and yet have given up state for it, or be unable to save it.
		if caveat := cmp.Or(node.Why, node.Error, node.Notice); caveat != "" && (node.Verdict == "away" || node.Verdict == "done" || node.Verdict == "pinned") {
			rows = append(rows, console.Text(console.Yellow, "%s: %s", node.Name, caveat))
		}
	}
	switch {
	case wait.None:
		return []console.Row{console.Text(console.Plain, "Published %s. `luat-go status` shows how far it has come.", release)}
	case done == 0 && r.Count("pinned") > 0:
		return append(rows, console.Text(console.Yellow, "Published %s, but every node in reach is pinned. `luat-go unpin` lets one take it.", release))
	case done == 0:
		return append(rows, console.Text(console.Yellow, "Published %s, but no node in reach runs that app. `luat-go run --app %s` starts one.", release, r.App))
	case r.Canary != "":
		return append(rows, console.Text(console.Green, "%s runs on %s as a canary (%s). End it with `luat-go promote` or `luat-go rollback`.",
			release, counted(done, "node"), r.Canary))
	case r.Unchanged:
		return append(rows, console.Text(console.Green, "%s is unchanged, and runs on %s.", release, counted(done, "node")))
	}
	return append(rows, console.Text(console.Green, "%s runs on %s (%v).", release, counted(done, "node"), took.Round(time.Millisecond)))
}

// laggingNodes names each node that does not run the release, and why. Nodes with one reason share a line.
func laggingNodes(r client.Rollout) string {
	names := map[string][]string{}
	var reasons []string
	for _, node := range labelled(r.Nodes) {
		if node.Verdict == "done" || node.Verdict == "spared" {
			continue
		}
		why := console.Line(node.Why)
		if node.Verdict == "failed" && node.Why == node.Error && node.Traceback != "" {
			why += "\n" + console.Indent(node.Traceback, "  ")
		}
		if names[why] == nil {
			reasons = append(reasons, why)
		}
		names[why] = append(names[why], console.Line(node.Name))
	}
	var out strings.Builder
	for _, why := range reasons {
		fmt.Fprintf(&out, "\n%s: %s", strings.Join(names[why], ", "), why)
	}
	return out.String()
}

// labelled returns nodes with names that tell them apart.
func labelled(nodes []client.NodeRollout) []client.NodeRollout {
	label := labeller(nodes, func(n client.NodeRollout) (id, name string) { return n.ID, n.Name })
	nodes = slices.Clone(nodes)
	for i, node := range nodes {
		nodes[i].Name = label(node)
	}
	return nodes
}
