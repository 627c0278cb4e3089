package spec

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/performance"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/luat-go/luat-go/internal/cli/dashboard"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/trust"
)

// kiosk talks each second, puts off updates while it is busy, and does not start on a node whose name ends in failsOn.
func kiosk(version, failsOn string) string {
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
		    assert(env.node.name:sub(-2) ~= "` + failsOn + `", "no receipt printer is attached")
		    luat.every(1, function() print("waiting for a customer") end)
		    luat.export("kiosk", {
		      busy = function(_, busy) self.busy = busy end,
		      say = function(_, text, times) for i = 1, times do print(text .. " " .. i) end end,
		      fail = function(_, text) luat.spawn(function() error(text) end) end,
		      order = function(_, item) luat.send(luat.with(luat.ref("kiosk", env.node.name), { durable = true }), "sell", item) end,
		      config = function(_, key) return luat.config.get(key) end,
		      stock = function(_, item) self.stocked = item end,
		      sell = function(_, item) assert(self.stocked == item, "sold out") luat.log.info("sold", { item = item }) end,
		    })
		  end,
		}`
}

func sign(version, failsOn string) string {
	return strings.Replace(kiosk(version, failsOn), `name = "kiosk"`, `name = "sign"`, 1)
}

// crowd is a fleet in this process: many kiosks and one sign.
type crowd struct {
	t      testing.TB
	sim    *simfleet.Fleet
	owner  *client.Client
	kiosks []*simfleet.Machine
	sign   *simfleet.Machine
}

func startCrowd(t testing.TB, kiosks int) *crowd {
	sim, err := simfleet.New(1)
	rig.Must(t, err)
	t.Cleanup(sim.Close)
	start := func(name, app string) *simfleet.Machine {
		book := logbook.Open("", nil)
		t.Cleanup(book.Close)
		m, err := sim.Start(node.Config{
			Name: name, App: app, Probation: time.Millisecond, TurnLimit: rig.Patience,
			Logbook: book, Stdout: book.Printer("stdout", nil), Logger: book.Logger(slog.New(slog.DiscardHandler)),
		})
		rig.Must(t, err)
		return m
	}
	c := &crowd{t: t, sim: sim}
	for i := range kiosks {
		c.kiosks = append(c.kiosks, start(fmt.Sprintf("museum-east-wing-ground-floor-kiosk-%02d", i), "kiosk"))
	}
	c.sign = start("museum-east-wing-ground-floor-sign-00", "sign")
	c.owner = c.connect(client.Config{})
	return c
}

func (c *crowd) connect(config client.Config) *client.Client {
	connection, err := c.sim.Connect(c.t.Context(), config)
	rig.Must(c.t, err)
	c.t.Cleanup(connection.Close)
	return connection
}

func (c *crowd) publish(t testing.TB, source string, choices client.Publishing) {
	t.Helper()
	bundle, err := simfleet.Build(t.Context(), fstest.MapFS{"app.lua": {Data: []byte(source)}})
	rig.Must(t, err)
	choices.New, choices.None = true, true
	_, err = c.owner.Publish(t.Context(), bundle, choices)
	rig.Must(t, err)
}

// call waits for the app to run, and then calls it.
func (c *crowd) call(t *testing.T, m *simfleet.Machine, method string, args ...any) {
	t.Helper()
	rig.Await(t, "an answer from "+m.Name(), func() bool {
		_, err := m.Call(t.Context(), "kiosk", method, args...)
		return err == nil
	})
}

func (c *crowd) awaitSetting(t *testing.T, m *simfleet.Machine, key string, want any) {
	t.Helper()
	rig.Await(t, fmt.Sprint(key, " to be ", want, " on ", m.Name()), func() bool {
		got, err := m.Call(t.Context(), "kiosk", "config", key)
		return err == nil && got == want
	})
}

// serveDashboard serves until the test ends, and returns the address.
func serveDashboard(t testing.TB, config dashboard.Config) string {
	server, err := dashboard.Listen("")
	rig.Must(t, err)
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- server.Serve(ctx, config) }()
	t.Cleanup(func() { stop(); rig.Must(t, <-done) })
	return server.URL()
}

// pick selects the node from the keyboard, by a search for its name.
func (p page) pick(m *simfleet.Machine) {
	p.t.Helper()
	p.look("")
	p.do(chromedp.Focus(chromedp.CSS("#lines")))
	p.search(m.Name()[strings.Index(m.Name(), "floor-")+6:])
	p.awaitTexts("#rows button", m.Name())
	p.press(kb.ArrowDown + kb.Enter)
	p.awaitText("#detail h2", m.Name())
}

func TestTheDashboardOfFortyChattyNodes(t *testing.T) {
	t.Parallel()
	kiosks := 39
	if testing.Short() {
		kiosks = 11
	}
	s, c := steps{newPage(t), t}, startCrowd(t, kiosks)
	k := c.kiosks
	c.publish(t, kiosk("1.0.0", ""), client.Publishing{})
	c.publish(t, sign("1.0.0", ""), client.Publishing{})
	c.call(t, k[3], "fail", "the drawer is stuck")
	rig.Await(t, "the error", func() bool { return k[3].Node().Status().Errors == 1 })
	c.call(t, k[3], "say", "all is well", 300)
	url := serveDashboard(t, dashboard.Config{Fleet: c.owner, Name: "museum", Role: "owner"})
	s.open(url)
	s.show(1280, 800, "light")
	s.awaitTexts("#progress li", fmt.Sprint(kiosks, " updated"))

	s.run("long names that differ at the end can be told apart", func(_ *testing.T, p page) {
		p.await(`[...document.querySelectorAll("#rows button")].some(name => name.scrollWidth > name.clientWidth)`, "false")
		p.await(`new Set([...document.querySelectorAll("#lines b")].map(name => name.textContent)).size`, fmt.Sprint(kiosks))
		p.awaitMention("#lines", "…wing-ground-floor-kiosk-07")
		p.screenshot("crowd", false)
		p.click("#as-map")
		p.await(`new Set([...document.querySelectorAll(".dot .name")].map(name => name.textContent)).size`, fmt.Sprint(kiosks+1))
	})

	s.run("every linked node has a link on the map", func(_ *testing.T, p page) {
		p.look("app=sign&view=map")
		p.awaitCount(".dot:not(.dimmed)", 1)
		p.await(`[...document.querySelectorAll(".dot")].filter(dot => {
			const place = dot.getAttribute("transform").slice("translate(".length, -1);
			return new RegExp("M" + place + "Q| " + place + "(M|$)").test(document.querySelector("#links").getAttribute("d"));
		}).length`, fmt.Sprint(kiosks+1))
		p.look("view=map")
		p.screenshot("crowd-map", false)
	})

	s.run("selecting a node fetches its errors from before the page", func(_ *testing.T, p page) {
		p.pick(k[3])
		p.awaitMention("#lines .error", "the drawer is stuck")
		p.awaitMention("#lines .error pre", "app.lua:12")
		p.press(kb.Escape)
		p.awaitCount("#detail", 0)
		p.awaitFocus("#rows button")
	})

	s.run("the log, the focus and typed text stay while the page changes", func(t *testing.T, p page) {
		const inView = `(lines => lines.scrollTop + lines.textContent)(document.querySelector("#lines"))`
		p.look("")
		p.awaitCount("#lines b", 200)
		p.await(`document.querySelector("#lines").scrollTop = 100`, "100")
		p.awaitCount("#follow", 1)
		p.await("Boolean(window.seen = "+inView+")", "true")
		p.do(chromedp.Focus(chromedp.CSS("#rows tr:nth-child(6) button")))
		c.call(t, k[1], "say", "a flood", 600)
		c.call(t, k[5], "fail", "its row moves up")
		p.awaitText("#rows tr:nth-child(2) button", k[5].Name())
		p.awaitFocus("#rows tr:nth-child(2) button")
		p.search("kiosk")
		c.call(t, k[6], "fail", "another change")
		p.awaitText("#rows tr:nth-child(3) button", k[6].Name())
		p.press("-06")
		p.awaitTexts("#rows button", k[6].Name())
		p.await("seen === "+inView, "true")
		p.click("#follow")
		p.await("seen === "+inView, "false")
		p.await(`(lines => lines.scrollHeight - lines.scrollTop - lines.clientHeight < 2)(document.querySelector("#lines"))`, "true")
	})

	s.run("a failure in the other app shows in the header, is found, and outlasts a reload", func(t *testing.T, p page) {
		p.look("")
		c.publish(t, sign("1.1.0", "00"), client.Publishing{})
		p.awaitText("#health .bad", "1 failed")
		p.awaitText("#headline", "kiosk 1.0.0")
		p.awaitText("#apps .bad", "1 failed")
		p.await("document.title", "1 failed · museum · luat-go")
		p.activate("#health .bad")
		p.awaitTexts("#rows button", c.sign.Name())
		p.pick(c.sign)
		p.do(chromedp.Reload())
		p.awaitText("#headline", "sign 1.1.0")
		p.awaitText("#detail h2", c.sign.Name())
	})

	s.run("a node that failed and stopped keeps its last lines and its traceback", func(t *testing.T, p page) {
		c.call(t, c.sign, "say", "goodbye", 300)
		p.look("app=sign&text=goodbye+300")
		p.awaitMention("#lines", "goodbye 300")
		rig.Must(t, c.sign.Stop())
		for _, m := range k[:4] {
			c.call(t, m, "say", "later", 200)
		}
		p.look("text=later+200")
		p.awaitCount("#lines b", 4)
		p.pick(c.sign)
		p.awaitText("#detail .chip", "offline")
		p.awaitMention("#detail pre", "app.lua:7")
		p.awaitMention("#lines", "goodbye 300")
		p.awaitMention("#lines .error pre", "app.lua:7")
		p.screenshot("crowd-stopped", false)
	})

	s.run("dead letters are listed, retried and dropped", func(t *testing.T, p page) {
		for _, item := range []string{"map", "map", "ticket"} {
			c.call(t, k[8], "order", item)
		}
		p.pick(k[8])
		p.awaitMention("#health", "1 with dead letters")
		p.awaitMention("#messages li", "3 deadkiosk.sell")
		p.awaitMention("#messages li", `sold out`)
		p.awaitMention("#messages li", `["map"]`)
		p.screenshot("crowd-dead-letters", false)
		c.call(t, k[8], "stock", "map")
		p.confirm("#retry")
		p.awaitText("#toast", "Retried 3 dead letters; 1 failed again.")
		p.awaitMention("#messages li", `["ticket"]`)
		p.activate("#drop")
		p.awaitFocus("#cancel")
		p.press(kb.Escape)
		p.awaitFocus("#drop")
		same(t, "dead letters after a cancelled drop", k[8].Node().Status().DeadLetters, 1)
		p.confirm("#drop")
		p.awaitText("#toast", "Dropped 1 dead letter.")
		p.awaitCount("#messages", 0)
	})

	s.run("settings and secrets are changed, and no secret is shown", func(t *testing.T, p page) {
		p.look("")
		p.confirm("#add-setting", "volume", "7")
		p.awaitText("#toast", fmt.Sprint("Saved on ", kiosks, " nodes."))
		c.awaitSetting(t, k[2], "volume", "7")
		p.pick(k[2])
		p.awaitTexts("#settings li div", "volume7set for the app")
		p.confirm("#settings .change", "0")
		c.awaitSetting(t, k[2], "volume", "70")
		p.activate("#add-secret")
		p.awaitMention("#readers", k[2].Node().Status().ID)
		p.fill("token", "hunter2")
		p.screenshot("crowd-secret", false)
		p.press(kb.Enter)
		c.awaitSetting(t, k[2], "token", "hunter2")
		c.awaitSetting(t, k[1], "token", nil)
		p.awaitTexts("#settings li div", "tokensecret,volume70set for this node")
		p.awaitCount("dialog[open]", 0)
		p.look("")
		p.awaitMention("#settings", "volume7another value on "+k[2].Name())
		p.awaitMention("#settings .warn", fmt.Sprint("and ", kiosks-4, " more"))
		p.await(`fetch("settings?app=kiosk").then(r => r.text()).then(text => (text + document.body.outerHTML).includes("hunter2"))`, "false")
		p.screenshot("crowd-settings", false)
		p.confirm("#settings .change", "for all")
		c.awaitSetting(t, k[1], "token", "for all")
		p.confirm("#settings .remove")
		c.awaitSetting(t, k[2], "token", nil)
	})

	s.run("a node is tagged and pinned", func(t *testing.T, p page) {
		p.pick(k[2])
		p.confirm("#add-tag", "room", "lab")
		p.awaitTexts("#tags li span", "room=lab")
		p.confirm("#tags li button")
		p.awaitCount("#tags li", 0)
		p.confirm("#add-tag", "floor", "0")
		p.confirm("#pin")
		p.awaitText("#pin", "Unpin")
		same(t, "pinned", k[2].Node().Status().Pinned, true)
	})

	s.run("nodes that are offline or not ready are counted apart", func(t *testing.T, p page) {
		p.look("")
		rig.Must(t, k[9].Stop())
		rig.Must(t, k[10].Stop())
		c.call(t, k[4], "busy", true)
		c.publish(t, kiosk("1.1.0", ""), client.Publishing{})
		p.awaitTexts("#progress li", fmt.Sprint(kiosks-4, " updated,1 not ready,1 pinned,2 offline"))
		p.awaitMention("#rows", "puts off 1.1.0: a customer is paying")
		p.pick(k[2])
		p.confirm("#pin")
		c.call(t, k[4], "busy", false)
		p.awaitTexts("#progress li", fmt.Sprint(kiosks-2, " updated,2 offline"))
	})

	s.run("a failed canary has Roll back in view, and no Promote", func(t *testing.T, p page) {
		c.publish(t, kiosk("1.2.0", "07"), client.Publishing{Canary: []string{k[7].Name()}})
		p.awaitMention("#halt", "no receipt printer is attached")
		p.pick(k[7])
		p.awaitCount("#promote", 0)
		p.await(`(({x, y}) => document.elementFromPoint(x + 9, y + 9).id)(document.querySelector("#rollback").getBoundingClientRect())`, "rollback")
		p.screenshot("crowd-canary", false)
	})

	s.run("a member sees it, and is offered no action that it may not take", func(t *testing.T, p page) {
		member := c.connect(client.Config{Membership: c.sim.Invite("guest", trust.Member), Network: c.sim.Net.Host("guest")})
		defer member.Close()
		c.call(t, k[8], "order", "poster")
		p.open(serveDashboard(t, dashboard.Config{Fleet: member, Name: "museum", Role: "member"}))
		p.awaitMention("#halt", "no receipt printer is attached")
		p.awaitCount("#history li", 3)
		p.awaitMention("#settings", "volume")
		p.awaitCount("#rollout button, aside button", 0)
		p.pick(k[2])
		p.awaitMention("#detail", "floor=0")
		p.awaitMention("#settings", "volume70")
		p.awaitTexts("aside button", "Close")
		p.pick(k[8])
		p.awaitTexts("aside button", "Close,Retry")
		p.confirm("#retry")
		p.awaitText("#toast", "Retried 1 dead letter; 1 failed again.")
		p.open(url)
	})

	s.run("a rollback ends the canary", func(_ *testing.T, p page) {
		p.confirm("#rollback")
		p.awaitText("#headline", "kiosk 1.1.0")
		p.awaitTexts("#progress li", fmt.Sprint(kiosks-2, " updated,2 offline"))
	})

	s.run("waves show who holds them up, and why they halt", func(t *testing.T, p page) {
		p.look("")
		c.call(t, k[6], "busy", true)
		c.publish(t, kiosk("1.3.0", "06"), client.Publishing{Waves: k[5].Name() + "," + k[6].Name() + ",100%"})
		p.awaitTexts("#waves em", "passed,under way,waits")
		p.awaitTexts("#progress li", fmt.Sprint("1 updated,1 not ready,", kiosks-4, " in a later wave,2 offline"))
		p.awaitCount("#promote", 1)
		c.call(t, k[6], "busy", false)
		p.awaitTexts("#waves em", "passed,failed,held back")
		p.awaitMention("#halt strong", k[6].Name())
		p.awaitText("#health .bad", "kiosk halted")
		p.awaitMention("#halt code", "luat-go rollback")
		p.awaitCount("#promote", 0)
		p.screenshot("crowd-waves", false)
		p.confirm("#rollback")
		p.awaitCount("#waves", 0)
		p.awaitTexts("#progress li", fmt.Sprint(kiosks-2, " updated,2 offline"))
	})

	s.run("on a phone, a canary is promoted, and rolled back only with consent to lose state", func(t *testing.T, p page) {
		p.show(375, 700, "dark")
		c.publish(t, kiosk("2.0.0", ""), client.Publishing{Canary: []string{k[7].Name()}})
		p.awaitTexts("#progress li", fmt.Sprint("1 updated,", kiosks-3, " in a later wave,2 offline"))
		p.awaitNoSidewaysScroll()
		p.screenshot("crowd-phone", false)
		p.confirm("#promote")
		p.awaitTexts("#progress li", fmt.Sprint(kiosks-2, " updated,2 offline"))
		p.awaitCount("#waves", 0)
		p.activate(".rollback")
		p.activate("#proceed")
		p.awaitMention("#refusal", "no `down` for migration 2.0.0")
		p.click("#discard")
		p.activate("#proceed")
		p.await(`document.querySelector("#history li").textContent.includes("restored")`, "true")
	})
}

// BenchmarkTheDashboardOf200ChattyNodes gives the CPU time of the page's thread: for a search that leaves one row,
// for bringing all rows back, and for a second of only following the fleet.
func BenchmarkTheDashboardOf200ChattyNodes(b *testing.B) {
	p, c := newPage(b), startCrowd(b, 199)
	c.publish(b, kiosk("1.0.0", ""), client.Publishing{})
	c.publish(b, sign("1.0.0", ""), client.Publishing{})
	p.open(serveDashboard(b, dashboard.Config{Fleet: c.owner, Name: "museum", Role: "owner"}))
	p.show(1280, 800, "light")
	p.awaitTexts("#progress li", "199 updated")
	p.awaitCount("#lines b", 200)
	_, err := chromedp.Call(p.ctx, performance.Enable, performance.EnableParams{TimeDomain: "threadTicks"})
	rig.Must(b, err)
	used := func() float64 {
		result, err := chromedp.Call(p.ctx, performance.GetMetrics, cdp.Empty{})
		rig.Must(b, err)
		return 1000 * result.Metrics[slices.IndexFunc(result.Metrics, func(m *performance.Metric) bool { return m.Name == "TaskDuration" })].Value
	}
	times := map[string][]float64{}
	measure := func(unit string, do func()) {
		before := used()
		do()
		times[unit] = append(times[unit], used()-before)
	}
	for b.Loop() {
		measure("ms/search", func() { p.look("search=kiosk-07") })
		measure("ms/all-rows", func() { p.look("") })
		measure("ms/second", func() { time.Sleep(time.Second) })
	}
	for unit, all := range times {
		b.ReportMetric(slices.Sorted(slices.Values(all))[len(all)/2], unit)
	}
}
