package spec

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/cli/dashboard"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/vitals"
)

// stagedFleet is a fake fleet that never changes. It shows what would take too many nodes or too long, or what no node would report.
type stagedFleet struct {
	dashboard.Fleet
	nodes    []protocol.Status
	history  []client.Entry
	lines    []logbook.Entry
	messages []protocol.Message
	samples  []vitals.Sample
	warnings []vitals.Warning
	rollouts []client.Progress
	settings []client.Setting
}

func (f stagedFleet) Watch(_ context.Context, each func([]protocol.Status)) { each(f.nodes) }
func (f stagedFleet) CutOff() bool                                          { return false }
func (f stagedFleet) Warnings([]protocol.Status) []vitals.Warning           { return f.warnings }

func (f stagedFleet) Vitals(context.Context, string) ([]vitals.Sample, error) { return f.samples, nil }

func (f stagedFleet) Logs(context.Context, func(mesh.Member) bool, logbook.Query, func(logbook.Entry)) {
}

func (f stagedFleet) FollowLogs(_ context.Context, _ int, each func(logbook.Entry)) {
	for _, line := range f.lines {
		each(line)
	}
}

func (f stagedFleet) History(_ context.Context, app string) (string, []client.Entry, error) {
	return app, f.history, nil
}

func (f stagedFleet) Rollouts(context.Context) ([]client.Progress, error) { return f.rollouts, nil }

func (f stagedFleet) Members() (members []mesh.Member) {
	for _, node := range f.nodes {
		members = append(members, mesh.Member{ID: node.ID})
	}
	return members
}

func (f stagedFleet) SettingsOn(context.Context, string, []mesh.Member) (client.Settings, error) {
	return client.Settings{Settings: f.settings, Conflicts: []string{}}, nil
}

func (f stagedFleet) Messages(context.Context, string) ([]protocol.Message, error) {
	return f.messages, nil
}

func (p page) openStaged(name string, fleet stagedFleet) {
	p.t.Helper()
	p.open(serveDashboard(p.t, dashboard.Config{Fleet: fleet, Name: name, Role: "owner"}))
}

func TestTheDashboardOfStagedFleets(t *testing.T) {
	t.Parallel()
	s := steps{newPage(t), t}
	s.run("markup stays text", markupStaysText)
	s.run("the map is readable at any size", mapIsReadable)
	s.run("short names stay distinct", shortNamesStayDistinct)
	s.run("a museum", showMuseum)
}

func markupStaysText(_ *testing.T, p page) {
	const markup = `"'></title></text><u class="injected">x</u>`
	text := markup + "\n\ndata: \x1b[31m\u202e" + strings.Repeat("long", 200)
	shown := markup + "\n\ndata: \u241b[31m\ufffd"
	warnings := []vitals.Warning{{What: text, Advice: text}}
	p.openStaged(text, stagedFleet{
		nodes: []protocol.Status{{
			ID: text, Name: text, App: text, State: protocol.Failed, Version: markup, Hash: text, Error: text, Traceback: text, Notice: text, DeadLetters: 1,
			Tags: map[string]string{text: text}, Exports: []string{text}, Addrs: []string{text}, Runtime: vitals.Runtime{Version: text}, Warnings: warnings,
		}, {ID: "other", Name: "other", App: text + "2", State: markup, Stage: markup, Pending: markup, Reason: text}},
		history:  []client.Entry{{Version: markup, Hash: text, Kind: text, By: text}},
		rollouts: []client.Progress{{App: text, Hash: text, Wave: 1, Waves: 1, Halted: true, Reason: text, Advice: text, Nodes: [][]string{{}}, Awaited: []string{}, Failed: []string{}}},
		settings: []client.Setting{{Key: text, Value: text}, {Key: text, Node: text}},
		lines:    []logbook.Entry{{Node: text, ID: text, Level: markup, Message: text, Fields: map[string]string{text: text}, Traceback: text}},
		messages: []protocol.Message{{State: markup, Method: text, From: text, Reason: text, Args: []byte(text)}},
		warnings: warnings,
	})
	check := func(selectors ...string) {
		for _, selector := range selectors {
			p.awaitMention(selector, shown)
		}
		p.awaitCount(".injected", 0)
		for _, width := range []int64{375, 1280} {
			p.show(width, 800, "light")
			p.awaitNoSidewaysScroll()
		}
	}
	check("#fleet", "#apps", "header .callout", "#headline", "#halt", "#settings", "#rows", "#history", "#lines")
	p.activate("#as-map")
	p.click(".dot.bad .body")
	p.activate("#drop")
	check(".dot.bad", "#detail", "#messages", "#tags", "dialog")
}

// airport has count nodes of one app, of which a few have failed, are updating or are offline.
func airport(count int) stagedFleet {
	fleet := stagedFleet{history: []client.Entry{{Version: "1.1.0", Hash: "b", Current: true}, {Version: "1.0.0", Hash: "a"}}}
	for i := range count {
		runs := fleet.history[i*8/count/5]
		node := protocol.Status{
			ID: fmt.Sprint(i), Name: fmt.Sprint("screen-", i), App: "signs", State: protocol.Running, Version: runs.Version, Hash: runs.Hash,
			Links: []string{fmt.Sprint(i + 1), fmt.Sprint(i + 2 + count/14), fmt.Sprint(i * 7 % count)},
		}
		if unusual := []protocol.State{protocol.Failed, protocol.Updating, protocol.Offline}; i%37 >= 5 && i%37 < 8 {
			node.State = unusual[i%37-5]
		}
		fleet.nodes = append(fleet.nodes, node)
	}
	return fleet
}

func mapIsReadable(_ *testing.T, p page) {
	// It counts the dots that touch another, or the picture's edge.
	const clashes = `(() => {
		const frame = document.querySelector("#map").getBoundingClientRect();
		const dots = [...document.querySelectorAll(".dot .body")].map(dot => dot.getBoundingClientRect());
		return dots.filter(a => a.width < 7.9 || a.left < frame.left || a.right > frame.right || a.top < frame.top || a.bottom > frame.bottom ||
			dots.some(b => a !== b && Math.hypot(a.x - b.x, a.y - b.y) < a.width)).length;
	})()`
	const overprints = `[...document.querySelectorAll(".dot .name")].map(name => name.getBoundingClientRect())
		.filter((a, i, names) => names.slice(0, i).some(b => a.left < b.right - 4 && b.left < a.right - 4 && Math.abs(a.y - b.y) < 12)).length`
	for _, count := range []int{1, 13, 200} {
		p.openStaged("airport", airport(count))
		p.look("view=map")
		for _, width := range []int64{375, 1280} {
			p.show(width, 800, "light")
			p.awaitCount(".dot", count)
			p.await(clashes, "0")
			p.await(overprints, "0")
			p.screenshot(fmt.Sprintf("nodes-%d-%d", count, width), false)
		}
	}
	p.look("search=failed")
	p.awaitCount("#rows tr", 6)
}

func shortNamesStayDistinct(_ *testing.T, p page) {
	for names, want := range map[string]string{
		"pi hall-of-the-kings-1 hall-of-the-kings-10":              "pi,hall…1,hall…10",
		"north-tower-lift-1 north-tower-lift-2 south-tower-lift-1": "north…1,north…2,south…1",
		"museum-east-wing-screen museum-west-wing-screen":          "…east…,…west…",
		"raspberrypi1 raspberrypi1b":                               "…1,…1b",
	} {
		p.await(fmt.Sprintf(`import("./names.js").then(({ shorten }) => [...shorten(%q.split(" "), 8).values()])`, names), want)
	}
}

// showMuseum takes the README's picture.
func showMuseum(_ *testing.T, p page) {
	const mib = 1 << 20
	now := time.Now()
	fleet := stagedFleet{history: []client.Entry{
		{Version: "2.1.0", Hash: "7c1e09b2", Kind: "waves", By: "office", At: now.Add(-4 * time.Minute), Current: true},
		{Version: "2.0.3", Hash: "e45a77d0", Kind: "publish", By: "office", At: now.Add(-72 * time.Hour)},
	}}
	for i, name := range strings.Fields("terrace lobby cafe shop garden gallery-1 gallery-2 gallery-3 library cloakroom studio tower sign-east sign-west") {
		node := protocol.Status{
			ID: fmt.Sprintf("%08x", 0x5d41402a+i), Name: name, App: "kiosk", State: protocol.Running, Version: "2.0.3", Hash: "e45a77d0",
			Tags: map[string]string{"floor": fmt.Sprint(i / 5)}, Addrs: []string{fmt.Sprintf("192.168.4.%d:7370", 20+i)},
			Runtime: vitals.Runtime{Version: "0.2.0", OS: "linux", Arch: "arm64"},
		}
		if i > 0 && i < 4 {
			node.Version, node.Hash = "2.1.0", "7c1e09b2"
		} else if i >= 12 {
			node.App = "signs"
		}
		fleet.nodes = append(fleet.nodes, node)
	}
	for minute := range 61 {
		fleet.samples = append(fleet.samples, vitals.Sample{At: now.Add(time.Duration(minute-60) * time.Minute), Machine: vitals.Machine{
			Uptime: 12 * 86400, Memory: uint64(27*mib + minute%17*mib/8), DiskFree: new(uint64(5400-minute) * mib), DiskSize: 7400 * mib,
			Temperature: new(math.Round(72 - 11*math.Cos(float64(minute)/19) + float64(minute%3))),
		}})
	}
	terrace, garden := &fleet.nodes[0], &fleet.nodes[4]
	terrace.State, terrace.Error = protocol.Failed, "init: app.lua:7: no receipt printer is attached"
	terrace.Traceback = "stack traceback:\n\tprinter.lua:18: in function 'open'\n\tapp.lua:7: in function 'init'"
	terrace.Machine, terrace.Links = &fleet.samples[60].Machine, []string{fleet.nodes[1].ID, fleet.nodes[2].ID, fleet.nodes[3].ID}
	_, warnings := vitals.Check(vitals.Machine{}, []*vitals.Machine{terrace.Machine})
	terrace.Warnings = warnings[0]
	ids := func(from, to int) (ids []string) {
		for _, node := range fleet.nodes[from:to] {
			ids = append(ids, node.ID)
		}
		return ids
	}
	fleet.rollouts = []client.Progress{{
		App: "kiosk", Hash: "7c1e09b2", Wave: 2, Waves: 3, Halted: true, Reason: release.FailedOn(terrace.Name, terrace.Error), Advice: release.WayOut,
		Nodes: [][]string{ids(1, 2), append(ids(2, 4), terrace.ID), ids(4, 12)}, Awaited: []string{}, Failed: ids(0, 1),
	}}
	fleet.settings = []client.Setting{{Key: "language", Value: "en"}, {Key: "payment_key", Secret: true, By: "office", Nodes: []string{terrace.Name}}}
	fleet.nodes[5].Pinned = true
	garden.State, garden.LastSeen = protocol.Offline, now.Add(-3*time.Hour)
	for i, line := range []logbook.Entry{
		{Message: "sold", Fields: map[string]string{"item": "ticket", "price": "12.50"}},
		{Message: "sold", Fields: map[string]string{"item": "map", "price": "3.00"}},
		{Level: "error", Message: "the release failed", Fields: map[string]string{"version": "2.1.0", "error": terrace.Error}, Traceback: terrace.Traceback},
		{Message: "sold", Fields: map[string]string{"item": "ticket", "price": "12.50"}},
		{Message: "sold", Fields: map[string]string{"item": "audio guide", "price": "4.00"}},
	} {
		line.ID, line.Time = terrace.ID, now.Add(time.Duration(i-5)*71*time.Second)
		fleet.lines = append(fleet.lines, line)
	}

	p.openStaged("museum", fleet)
	p.show(1280, 860, "dark")
	p.awaitCount("#history li", 2)
	p.awaitTexts("#health button", "kiosk halted,1 failed,1 with warnings,1 offline")
	p.screenshot("dashboard-dark", false)
	p.click("#rows button")
	p.awaitTexts("#vitals strong", "28 MiB,5.2 GiB,83 °C")
	p.await(`[...document.querySelectorAll("#vitals .line")].map(line => line.getAttribute("d").split("L").length)`, "61,61,61")
	p.awaitText("#vitals .warn small", "Temperature")
	p.awaitMention("#detail .callout.warn", terrace.Warnings[0].Advice)
	p.awaitMention("#lines", "audio guide")
	p.show(1280, 860, "light")
	p.screenshot("dashboard", true)
	p.show(375, 700, "light")
	p.awaitNoSidewaysScroll()
	p.screenshot("dashboard-phone", false)
}
