package spec

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/luat-go/luat-go/internal/cli/dashboard"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

// kiosk puts off updates while it is busy, and from version 2 on does not start without a printer.
func kiosk(version string) string {
	migrations := ""
	if version >= "2" {
		migrations = `["2.0.0"] = { up = function() end }`
	}
	return `local luat = require "luat"
		return {
		  name = "kiosk", version = "` + version + `",
		  migrations = { ` + migrations + ` },
		  ready = function(self) return not self.busy, "a customer is paying" end,
		  init = function(self, env)
		    assert(self.version.major < 2 or env.node.tags.printer ~= "none", "no receipt printer is attached")
		    local others = luat.discover("kiosk")
		    luat.export("kiosk", {
		      busy = function(_, busy) self.busy = busy end,
		      sell = function(_, item) luat.log.info("sold", { item = item }) others:send("sold", item) end,
		      sold = function() end,
		      fail = function(_, text) print(text) error(text) end,
		    })
		  end,
		}`
}

func (p page) awaitNoSidewaysScroll() {
	p.t.Helper()
	p.await("document.documentElement.scrollWidth <= innerWidth", "true")
}

func TestTheDashboardFollowsPromotesAndRollsBack(t *testing.T) {
	t.Parallel()
	p, r := newPage(t), rig.New(t)
	r.RunFlags = []string{"--probation", "100ms"}
	office := r.Machine("office")
	office.Do("fleet", "new", "museum")
	office.Run(office.Write("app.lua", kiosk("1.0.0")))
	token, nodes := office.Invite(), map[string]*rig.Node{}
	for name, tag := range map[string]string{"cafe": "floor=0", "lobby": "floor=0", "shop": "floor=1", "terrace": "printer=none", "garden": "floor=0"} {
		nodes[name] = r.Machine(name).Run("--join", token, "--tag", tag)
	}
	office.AwaitVersion("1.0.0", "office", "cafe", "lobby", "shop", "terrace", "garden")
	ui := office.Start("ui")
	p.open(printedURL(ui))
	p.show(1280, 900, "light")
	p.awaitText("#progress", "on 6 of 6 nodes")
	p.await(`document.querySelector("#links path").getAttribute("d").split("M").length > 5`, "true")

	publishFrom(t, office, kiosk("1.1.0"))
	p.awaitText("#headline", "kiosk 1.1.0")
	nodes["garden"].Stop()
	p.awaitCount(".dot.offline", 1)
	office.Call("shop", "kiosk.busy", "true")
	publishFrom(t, office, kiosk("2.0.0"), "--canary", "lobby")
	p.awaitText("#progress", "on 1 of 1 canary nodes (lobby)")
	for _, item := range []string{"ticket", "map", "ticket"} {
		office.Call("lobby", "kiosk.sell", item)
	}
	p.awaitText("#totals div:nth-child(3) dd", "12")
	p.awaitText("#totals div:nth-child(4) dd", "3")
	p.awaitMention("#lines", "sold item=map")

	p.click(".promote")
	p.click("#proceed")
	p.awaitText("#progress", "on 3 of 6 nodes")
	p.awaitMention("#rows tr:nth-child(1)", "no receipt printer is attached")
	p.awaitMention("#rows", "puts off 2.0.0: a customer is paying")
	p.awaitText("#totals div:nth-child(3) dd", "6") // on the node that waits, and on the one that failed
	p.awaitCount("dialog[open]", 0)
	p.show(1280, 900, "light")
	p.screenshot("dashboard", true)

	p.click(".dot.failed .body")
	p.awaitMention("#detail", "app.lua:7")
	p.await(`[...new Set([...document.querySelectorAll("#lines b")].map(b => b.textContent))]`, "terrace")
	p.show(1280, 900, "dark")
	p.screenshot("dashboard-dark", false)
	p.show(375, 700, "light")
	p.awaitNoSidewaysScroll()
	p.screenshot("dashboard-phone", false)

	p.click(".rollback")
	p.click("#proceed")
	p.awaitMention("#confirm-error", "no `down` for migration 2.0.0")
	p.show(375, 2200, "dark")
	p.screenshot("dashboard-refusal", false)
	p.click("#discard")
	p.click("#proceed")
	office.AwaitVersion("1.1.0", "office", "cafe", "lobby", "shop", "terrace")
	p.awaitMention("#history", "rolled back")

	ui.Stop()
	p.awaitText("#connection", "disconnected")
}

func TestTheDashboardShowsAMemberTextAndNoButtons(t *testing.T) {
	c, p := startPair(t, kiosk("1.0.0")), newPage(t)
	publishFrom(t, c.laptop, kiosk("1.1.0"))
	p.open(printedURL(c.pi.Start("ui")))
	c.pi.Fail(1, "bold", "call", "--node", "pi", "kiosk.fail", "<b>bold</b>")
	p.awaitMention("#lines .error", "<b>bold</b>")
	p.awaitText("#totals div:nth-child(6) dd", "1")
	p.awaitCount("#history li", 2)
	p.awaitCount("#history button", 0)
	p.await(`fetch("rollback", { method: "POST", headers: { "Content-Type": "application/json" }, body: "{}" }).then(r => r.status)`, "403")
}

func TestTheDashboardOutlivesTheNodesAndShowsEachApp(t *testing.T) {
	c, p := startPair(t, kiosk("1.0.0")), newPage(t)
	p.open(printedURL(c.laptop.Start("ui")))
	p.awaitText("#totals dd", "2/2")
	c.piNode.Stop()
	c.laptopNode.Stop()
	p.awaitText("#totals dd", "0/2")
	c.laptopNode.Again()
	c.piNode.Again()
	p.awaitText("#totals dd", "2/2")

	c.laptop.Run("--name", "counter", exampleFile("clicks/app.lua"))
	p.awaitCount("#app option", 2)
	p.awaitText("#headline", "kiosk 1.0.0")
	p.do(chromedp.SendKeys(chromedp.CSS("#app"), "c"))
	p.awaitText("#headline", "clicks 1.0.0")
	p.awaitText("#rows .who", "counter")
}

func TestAnotherSiteCannotDriveTheDashboardEvenWithItsAddress(t *testing.T) {
	c, p := startPair(t, kiosk("1.0.0")), newPage(t)
	hash := publishFrom(t, c.laptop, kiosk("1.1.0"))[0].Hash
	url := printedURL(c.laptop.Start("ui"))
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html><body>") }))
	defer other.Close()
	post := func(mode string) string {
		return fmt.Sprintf(`fetch("%srollback", { method: "POST", mode: %q, headers: { "Content-Type": "application/json" }, body: '{"seen":%q}' })
			.then(r => r.status, () => "refused")`, url, mode, hash)
	}

	p.open(other.URL)
	p.await(post("cors"), "refused")
	p.await(post("no-cors"), "refused")
	p.await(fmt.Sprintf(`fetch("%sevents").then(() => "read", () => "refused")`, url), "refused")
	omits(t, c.laptop.Do("history"), "rollback")

	p.open(url)
	p.await(post("cors"), "204")
	c.laptop.AwaitVersion("1.0.0", "laptop", "pi")
}

func TestUIRefusesBadInput(t *testing.T) {
	c := startPair(t, kiosk("1.0.0"))
	c.laptop.Fail(2, "only on loopback", "ui", "--listen", "0.0.0.0:0")
	c.laptop.Fail(2, "choose another port", "ui", "--listen", c.piNode.Addr)
	c.laptop.Fail(2, "kiosk", "ui", "--app", "kisok")
}

// stagedFleet is a fake fleet that never changes. It shows what would take too many processes, or what no node would report.
type stagedFleet struct {
	dashboard.Fleet
	nodes   []protocol.Status
	history []client.Entry
	line    logbook.Entry
}

func (f stagedFleet) Watch(ctx context.Context, each func([]protocol.Status)) {
	each(f.nodes)
	<-ctx.Done()
}

func (f stagedFleet) FollowLogs(ctx context.Context, _ int, each func(logbook.Entry)) {
	each(f.line)
	<-ctx.Done()
}

func (f stagedFleet) History(_ context.Context, app string) (string, []client.Entry, error) {
	return app, f.history, nil
}

func (p page) openStaged(name string, fleet stagedFleet) {
	p.t.Helper()
	server, err := dashboard.Listen("")
	rig.Must(p.t, err)
	done := make(chan error)
	go func() { done <- server.Serve(p.t.Context(), dashboard.Config{Fleet: fleet, Name: name, Role: "owner"}) }()
	p.t.Cleanup(func() { rig.Must(p.t, <-done) })
	p.open(server.URL())
}

func TestTheDashboardKeepsMarkupAsText(t *testing.T) {
	t.Parallel()
	const markup = `"'></title></text><u class="injected">x</u>`
	text := markup + "\n\ndata: \x1b[31m\u202e" + strings.Repeat("long", 200)
	shown := markup + "\n\ndata: \u241b[31m\ufffd"
	p := newPage(t)
	p.openStaged(text, stagedFleet{
		nodes: []protocol.Status{{
			ID: text, Name: text, App: text, State: protocol.Failed, Version: markup, Hash: text, Error: text, Traceback: text, Notice: text,
			Tags: map[string]string{text: text}, Exports: []string{text}, Addrs: []string{text},
		}, {ID: "other", Name: "other", App: text, State: markup, Stage: markup, Pending: markup, Reason: text}},
		history: []client.Entry{{Version: markup, Hash: text, Kind: text, By: text, Canary: text}},
		line:    logbook.Entry{Node: text, ID: text, Level: markup, Message: text, Fields: map[string]string{text: text}, Traceback: text},
	})
	p.click(".dot.failed .body")
	p.click(".promote")
	for _, selector := range []string{"#fleet", "#headline", "#progress", ".dot.failed", "#rows", "#detail", "#history", "#lines", "dialog"} {
		p.awaitMention(selector, shown)
	}
	p.awaitCount(".injected", 0)
	p.click("#cancel")
	for _, width := range []int64{1280, 375} {
		p.show(width, 800, "light")
		p.awaitNoSidewaysScroll()
		p.screenshot(fmt.Sprint("markup-", width), false)
	}
}

func TestTheDashboardsPictureIsReadableAtAnySize(t *testing.T) {
	t.Parallel()
	// It counts the dots that touch another, or the picture's edge.
	const clashes = `(() => {
		const frame = document.querySelector("#map").getBoundingClientRect();
		const dots = [...document.querySelectorAll(".dot .body")].map(dot => dot.getBoundingClientRect());
		return dots.filter(a => a.width < 8 || a.left < frame.left || a.right > frame.right || a.top < frame.top || a.bottom > frame.bottom ||
			dots.some(b => a !== b && Math.hypot(a.x - b.x, a.y - b.y) < a.width)).length;
	})()`
	const overprints = `[...document.querySelectorAll(".dot .name")].map(name => name.getBoundingClientRect())
		.filter((a, i, names) => names.slice(0, i).some(b => a.left < b.right - 4 && b.left < a.right - 4 && Math.abs(a.y - b.y) < 12)).length`
	p := newPage(t)
	for _, count := range []int{1, 3, 12, 13, 40, 200} {
		fleet := stagedFleet{history: []client.Entry{{Version: "1.1.0", Hash: "b", Current: true}, {Version: "1.0.0", Hash: "a"}}}
		for i := range count {
			release := fleet.history[i*8/count/5]
			node := protocol.Status{
				ID: fmt.Sprint(i), Name: fmt.Sprint("screen-", i), App: "signs", State: protocol.Running, Version: release.Version, Hash: release.Hash,
				Links: []string{fmt.Sprint(i + 1), fmt.Sprint(i + 2 + count/14), fmt.Sprint(i * 7 % count)},
			}
			if unusual := []protocol.State{protocol.Failed, protocol.Updating, protocol.Offline}; i%37 >= 5 && i%37 < 8 {
				node.State = unusual[i%37-5]
			}
			fleet.nodes = append(fleet.nodes, node)
		}
		p.openStaged("airport", fleet)
		p.awaitCount("#history li", 2)
		for _, width := range []int64{375, 1280} {
			p.show(width, 800, "light")
			p.awaitCount(".dot", count)
			p.await(clashes, "0")
			p.await(overprints, "0")
			p.screenshot(fmt.Sprintf("nodes-%d-%d", count, width), false)
		}
	}
	p.do(chromedp.SendKeys(chromedp.CSS("#node-filter"), "failed"))
	p.awaitCount("#rows tr", 6)
}
