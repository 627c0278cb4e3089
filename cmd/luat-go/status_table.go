package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/upgrade"
)

// The ranks of nodes in the table: those that most need attention come first.
const (
	rankFailed = iota
	rankOffline
	rankDegraded
	rankBusy
	rankHealthy
)

func rank(node protocol.Status) int {
	switch {
	case node.State == "failed":
		return rankFailed
	case node.State == "offline":
		return rankOffline
	case node.Upgrade.Stage == upgrade.Failed, node.Error != "" || node.Errors > 0 || node.Dead > 0 || node.Notice != "" || len(node.UnknownReceivers) > 0 || len(node.Conflicts) > 0 || len(node.Warnings) > 0:
		return rankDegraded
	case node.State != "running" || node.Pending != "" || node.Held > 0:
		return rankBusy
	}
	return rankHealthy
}

func stateStyle(state string) console.Style {
	styles := map[string]console.Style{"running": console.Green, "failed": console.Red, "offline": console.Yellow}
	return cmp.Or(styles[state], console.Cyan)
}

// statusRows returns the summary and the table. Healthy nodes that would not fit a positive height are only counted.
func statusRows(nodes []protocol.Status, now time.Time, height int) []console.Row {
	nodes = slices.Clone(nodes)
	slices.SortStableFunc(nodes, func(a, b protocol.Status) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), compareNames(a.Name, b.Name))
	})
	const frame = 3 // the summary, a gap and the header
	shown := len(nodes)
	for height > 0 && len(nodes)+frame > height && shown > 0 && shown+frame+1 > height && rank(nodes[shown-1]) == rankHealthy {
		shown--
	}
	label := labeller(nodes, func(n protocol.Status) (id, name string) { return n.ID, n.Name })
	cells := make([]console.Row, shown)
	for i, node := range nodes[:shown] {
		// The id selects one of several nodes with the same name, and the address shows which machine that is.
		var id, address string
		if label(node) != node.Name {
			id, address = node.ID, cmp.Or(node.Addrs...)
		}
		cells[i] = console.Row{
			{Text: node.Name}, {Style: console.Dim, Text: id}, {Style: console.Dim, Text: address},
			{Style: stateStyle(string(node.State)), Text: string(node.State)},
			{Text: node.App}, {Text: node.Version}, {Style: console.Dim, Text: node.Runtime.Version}, countCell(console.Plain, node.Wave),
			countCell(console.Red, node.Errors), countCell(console.Yellow, node.Held), countCell(console.Plain, node.Queued), countCell(console.Red, node.Dead),
			{Style: console.Dim, Text: tagList(node.Tags)}, {Text: nodeNote(node, now)},
		}
	}
	header := []string{"NAME", "ID", "ADDRESS", "STATE", "APP", "VERSION", "RUNTIME", "WAVE", "ERRORS", "HELD", "QUEUED", "DEAD", "TAGS", "NOTE"}
	rows := append([]console.Row{statusSummary(nodes), nil}, console.Table(header, cells)...)
	if shown < len(nodes) {
		rows = append(rows, console.Text(console.Dim, "and %d more, all running well; `luat-go status --all` lists them", len(nodes)-shown))
	}
	return rows
}

// compareNames puts pi-2 before pi-10.
func compareNames(a, b string) int {
	const digits = "0123456789"
	return cmp.Or(cmp.Compare(strings.TrimRight(a, digits), strings.TrimRight(b, digits)), cmp.Compare(len(a), len(b)), cmp.Compare(a, b))
}

func statusSummary(nodes []protocol.Status) console.Row {
	states, releases := map[string]int{}, map[string]int{}
	for _, node := range nodes {
		states[string(node.State)]++
		if node.Version != "" && node.State != "offline" {
			releases[node.App+" "+node.Version]++
		}
	}
	row, separator := console.Text(console.Bold, "%s", counted(len(nodes), "node")), ": "
	for _, state := range mostFirst(states) {
		row = append(row, console.Span{Text: separator}, console.Span{Style: stateStyle(state), Text: fmt.Sprintf("%d %s", states[state], state)})
		separator = ", "
	}
	separator = "; "
	for _, release := range mostFirst(releases) {
		row = append(row, console.Span{Text: fmt.Sprintf("%s%s on %d", separator, release, releases[release])})
		separator = ", "
	}
	return row
}

func mostFirst(counts map[string]int) []string {
	return slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b)) })
}

func countCell(style console.Style, count int) console.Span {
	if count == 0 {
		return console.Span{}
	}
	return console.Span{Style: style, Text: strconv.Itoa(count)}
}

func tagList(tags map[string]string) string {
	var list []string
	for _, key := range slices.Sorted(maps.Keys(tags)) {
		list = append(list, console.Word(key)+"="+console.Word(tags[key]))
	}
	return strings.Join(list, " ")
}

func nodeNote(node protocol.Status, now time.Time) string {
	var doing string
	switch {
	case node.State == "offline" && !node.LastSeen.IsZero():
		doing = "last seen " + strings.Replace(humanize.RelTime(node.LastSeen, now, "ago", "ahead of this clock"), "now", "just now", 1)
	case node.Pending != "":
		doing = fmt.Sprintf("puts off %s: %s", node.Pending, cmp.Or(node.Reason, "not ready"))
	case node.Stage == "fetching" && node.Size > 0:
		doing = fetchProgress(node)
	case node.Stage != "" || node.Reason != "":
		doing = cmp.Or(string(node.Stage), node.Reason)
	case node.Probation:
		doing = "on probation"
	}
	var unknown string
	if len(node.UnknownReceivers) > 0 {
		unknown = "has messages for " + strings.Join(node.UnknownReceivers, ", ") + ", which the fleet does not have"
	}
	var letters string
	if node.DeadLetters > 0 {
		letters = "keeps " + counted(node.DeadLetters, "dead letter") + " for `luat-go messages`"
	}
	var pinned string
	if node.Pinned {
		pinned = "pinned"
	}
	parts := []string{node.Error, pinned, doing, upgradeNote(node.Upgrade), node.Notice, unknown, letters}
	parts = append(parts, node.Conflicts...)
	for _, warning := range node.Warnings {
		parts = append(parts, warning.String())
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "; ")
}
