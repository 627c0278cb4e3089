package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/protocol"
)

func rendered(rows []console.Row) string {
	var out strings.Builder
	console.Open(&out).Print(rows...)
	return out.String()
}

func TestStatusOfTwoHundredNodesFitsTheScreen(t *testing.T) {
	now := time.Now()
	var nodes []protocol.Status
	for i := range 200 {
		nodes = append(nodes, protocol.Status{ID: fmt.Sprint(i), Name: fmt.Sprint("pi-", i), App: "clicks", State: "running", Version: "1.1.0"})
	}
	nodes[50].Errors = 3
	nodes[120].State, nodes[120].LastSeen = "offline", now.Add(-5*time.Minute)
	nodes[199].State, nodes[199].Version, nodes[199].Error = "failed", "1.0.0", "one\ntwo\x1b[2J"
	want := `200 nodes: 198 running, 1 failed, 1 offline; clicks 1.1.0 on 198, clicks 1.0.0 on 1

NAME    STATE    APP     VERSION  ERRORS  NOTE
pi-199  failed   clicks  1.0.0            one\ntwo\x1b[2J
pi-120  offline  clicks  1.1.0            last seen 5 minutes ago
pi-50   running  clicks  1.1.0    3
pi-0    running  clicks  1.1.0
pi-1    running  clicks  1.1.0
pi-2    running  clicks  1.1.0
and 194 more, all running well; ` + "`luat-go status --all` lists them\n"
	if got := rendered(statusRows(nodes, now, 10)); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if got := len(statusRows(nodes, now, 0)); got != 203 {
		t.Errorf("%d rows with no height, want 203", got)
	}
	if got := rendered(statusRows(nodes, now, 2)); !strings.Contains(got, "pi-50") {
		t.Errorf("a short screen hides a problem:\n%s", got)
	}
}

func TestBarsCountOnlyNodesThatPassedAStage(t *testing.T) {
	r := client.Rollout{App: "clicks", Version: "2.0.0", Hash: "abc", Nodes: []client.NodeRollout{
		{Status: protocol.Status{Name: "a"}, Verdict: "done"},
		{Status: protocol.Status{Name: "b", Stage: "fetching", Fetched: 1024, Size: 1024}, Verdict: "underway"},
		{Status: protocol.Status{Name: "c", Stage: "deferred", Reason: "busy"}, Verdict: "underway"},
		{Status: protocol.Status{Name: "d", Hash: "abc", Probation: true}, Verdict: "underway"},
		{Status: protocol.Status{Name: "e", Hash: "old", Probation: true}, Verdict: "failed", Why: "no\nluck"},
		{Status: protocol.Status{Name: "f"}, Verdict: "away", Why: "off"},
		{Status: protocol.Status{Name: "g"}, Verdict: "away", Why: "off"},
		{Status: protocol.Status{Name: "h"}, Verdict: "spared"},
	}}
	got := strings.NewReplacer("█", "", "░", "").Replace(rendered(progressRows(r, client.Wait{Healthy: true}, 9)))
	want := `clicks 2.0.0 abc
  fetched  3/5
  loaded   3/5
  swapped  2/5
  healthy  1/5
  e  failed
  b  fetching 1.0 KiB of 1.0 KiB
  c  puts the update off: busy
  and 1 more
`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if got := laggingNodes(r); !strings.HasSuffix(got, "\ne: no\\nluck\nf, g: off") || strings.Contains(got, "\na") {
		t.Errorf("the lagging nodes are %q", got)
	}
}
