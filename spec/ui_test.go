package spec

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

// awaitTexts waits until the texts of all that match, joined by commas, are want.
func (p page) awaitTexts(selector, want string) {
	p.t.Helper()
	p.await(fmt.Sprintf("[...document.querySelectorAll(%q)].map(element => element.textContent)", selector), want)
}

func (p page) awaitFocus(selector string) {
	p.t.Helper()
	p.await(fmt.Sprintf("document.activeElement.matches(%q) || document.activeElement.outerHTML.slice(0, 200)", selector), "true")
}

func (p page) awaitNoSidewaysScroll() {
	p.t.Helper()
	p.await("document.documentElement.scrollWidth <= innerWidth", "true")
}

func (p page) press(keys string) {
	p.t.Helper()
	p.do(chromedp.KeyEvent(keys))
}

// fill pastes each of values into a field, beginning with the one that has the focus.
func (p page) fill(values ...string) {
	p.t.Helper()
	for i, value := range values {
		if i > 0 {
			p.press(kb.Tab)
		}
		_, err := chromedp.Call(p.ctx, input.InsertText, input.InsertTextParams{Text: value})
		rig.Must(p.t, err)
	}
}

// search types text after the shortcut. press would type the shortcut's own character too.
func (p page) search(text string) {
	p.t.Helper()
	_, err := chromedp.Call(p.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"})
	rig.Must(p.t, err)
	p.fill(text)
}

// look sets the page's choices, as its address holds them.
func (p page) look(choices string) {
	p.t.Helper()
	p.await(fmt.Sprintf("(location.hash = %q, %s)", choices, afterFrames("true")), "true")
}

// activate presses Enter on a button, once that is there.
func (p page) activate(selector string) {
	p.t.Helper()
	p.await(fmt.Sprintf("(button => (button.focus(), document.activeElement === button))(document.querySelector(%q))", selector), "true")
	p.press(kb.Enter)
}

// confirm takes an action, fills in its question, and agrees.
func (p page) confirm(selector string, values ...string) {
	p.t.Helper()
	p.activate(selector)
	p.awaitCount("dialog[open]", 1)
	p.fill(values...)
	p.activate("#proceed")
	p.awaitCount("dialog[open]", 0)
}

// steps runs each step as a subtest on the one page, until one fails.
type steps struct {
	page
	t *testing.T
}

func (s steps) run(name string, step func(t *testing.T, p page)) {
	if !s.t.Failed() {
		s.t.Run(name, func(t *testing.T) { step(t, page{t, s.ctx}) })
	}
}

func TestTheDashboardOfRealProcesses(t *testing.T) {
	c := startPair(t, kiosk("1.0.0", ""), "--probation", "1ms")
	s, hash := steps{newPage(t), t}, publishFrom(t, c.laptop, kiosk("1.1.0", ""))[0].Hash
	ui := c.laptop.Start("ui")
	url := printedURL(ui)

	c.laptop.Fail(2, "only on loopback", "ui", "--listen", "0.0.0.0:0")
	c.laptop.Fail(2, "choose another port", "ui", "--listen", c.piNode.Addr)
	c.laptop.Fail(2, "kiosk", "ui", "--app", "kisok")

	s.run("another site cannot drive it even with its address", func(t *testing.T, p page) {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html><body>") }))
		defer other.Close()
		post := func(mode string) string {
			return fmt.Sprintf(`fetch("%srollback", { method: "POST", mode: %q, headers: { "Content-Type": "application/json" }, body: '{"seen":%q}' })
				.then(r => r.status, () => "refused")`, url, mode, hash)
		}
		p.open(other.URL)
		p.await(post("cors"), "refused")
		p.await(post("no-cors"), "refused")
		for _, path := range []string{"events", "log"} {
			p.await(fmt.Sprintf(`fetch("%s%s").then(() => "read", () => "refused")`, url, path), "refused")
		}
		omits(t, c.laptop.Do("history"), "rollback")

		p.open(url)
		p.await(post("cors"), "200")
		c.laptop.AwaitVersion("1.0.0", "laptop", "pi")
	})

	s.run("it shows a node's vitals", func(_ *testing.T, p page) {
		p.click("#rows button")
		p.awaitMention("#detail", "Runtimeluat-go")
		p.awaitMention("#vitals", "Disk free")
		p.await(`document.querySelectorAll("#vitals .line").length >= 2`, "true")
	})

	s.run("a command sees what it has set", func(t *testing.T, p page) {
		p.confirm("#add-setting", "greeting", "good morning")
		mentions(t, c.pi.Do("config", "list"), "greeting", "good morning")
	})

	s.run("it outlives the nodes, and says when none is in reach", func(_ *testing.T, p page) {
		c.piNode.Stop()
		c.laptopNode.Stop()
		p.awaitText("#connection", "out of reach")
		p.awaitCount("#rollback, .rollback", 0)
		c.laptopNode.Again()
		c.piNode.Again()
		p.awaitText("#connection", "live")
		p.awaitTexts("#progress li", "2 updated")
		ui.Stop()
		p.awaitText("#connection", "disconnected")
	})

	s.run("it says when its machine is revoked", func(t *testing.T, p page) {
		guest := c.Machine("guest")
		guest.Run("--join", c.laptop.Invite("guest"))
		c.laptop.AwaitVersion("1.0.0", "laptop", "pi", "guest")
		p.open(printedURL(guest.Start("ui")))
		p.awaitText("#connection", "live")
		rig.Await(t, "the revocation", func() bool { return c.laptop.Try("revoke", "guest").Code == 0 })
		p.awaitText("#connection", "cut off")
		p.awaitMention("#lost", "revoked")
		p.screenshot("dashboard-cut-off", false)
	})
}
