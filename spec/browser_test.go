package spec

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

var (
	updateImages = flag.Bool("update-images", false, "write the screenshots in docs/images")
	screenshots  = flag.String("screenshots", "", "write every screenshot to this `folder`")
)

// page is a tab of a real browser.
type page struct {
	t   testing.TB
	ctx context.Context
}

func findBrowser(t testing.TB) string {
	t.Helper()
	for _, name := range []string{os.Getenv("CHROMIUM"), "chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Skip("needs Chromium, on the PATH or named by CHROMIUM")
	return ""
}

// newPage starts a browser. An uncaught exception in it fails the test.
func newPage(t testing.TB) page {
	t.Helper()
	allocator, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(findBrowser(t)), chromedp.DisableGPU, chromedp.WSURLReadTimeout(rig.Patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// Even without a window, Chromium spends seconds on the pages of its own address bar.
		chromedp.Flag("disable-features", "Translate,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI,InitialWebUI"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // as root it starts no other way
	)...)
	ctx, closeTab := chromedp.NewContext(allocator)
	rig.Must(t, chromedp.Do(ctx))
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for message, err := range messages {
			if err == nil && message.Type == chromedp.ConsoleException {
				t.Errorf("the page threw %s", message.Text)
			}
		}
	}()
	t.Cleanup(func() { closeTab(); stop(); <-done })
	return page{t, ctx}
}

func (p page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, rig.Patience)
	defer cancel()
	rig.Must(p.t, chromedp.Do(ctx, steps...))
}

func (p page) open(url string) {
	p.t.Helper()
	p.do(chromedp.Navigate(url))
}

// afterFrames is a JavaScript expression whose value comes once the page has drawn what it had planned.
func afterFrames(value string) string {
	return "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(() => requestAnimationFrame(() => done(" + value + ")))))"
}

// click aims at coordinates, so it first waits until the page has been redrawn.
func (p page) click(selector string) {
	p.t.Helper()
	p.await(fmt.Sprintf("document.querySelector(%q) !== null", selector), "true")
	p.await(afterFrames("true"), "true")
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

// await waits until a JavaScript expression, as text, is want. It waits through a reload.
func (p page) await(expression, want string) {
	p.t.Helper()
	var got string
	var err error
	defer func() {
		if got != want {
			p.t.Logf("the last value was %q (%v)", got, err)
		}
	}()
	rig.Await(p.t, expression+" to be "+want, func() bool {
		got, err = chromedp.Run(p.ctx, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
		return err == nil && got == want
	})
}

func (p page) awaitText(selector, want string) {
	p.t.Helper()
	p.await(fmt.Sprintf("document.querySelector(%q).textContent", selector), want)
}

func (p page) awaitMention(selector, part string) {
	p.t.Helper()
	p.await(fmt.Sprintf("[document.querySelector(%q).textContent].map(text => text.includes(%q) || text)", selector, part), "true")
}

func (p page) awaitCount(selector string, want int) {
	p.t.Helper()
	p.await(fmt.Sprintf("document.querySelectorAll(%q).length", selector), fmt.Sprint(want))
}

// show sets the window's size and its scheme: light or dark.
func (p page) show(width, height int64, scheme string) {
	p.t.Helper()
	p.do(chromedp.EmulateViewport(width, height))
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{
		{Name: "prefers-color-scheme", Value: scheme}, {Name: "prefers-reduced-motion", Value: "reduce"},
	}})
	rig.Must(p.t, err)
	p.await(afterFrames("innerWidth"), fmt.Sprint(width))
}

// screenshot saves the page where the flags ask for that.
func (p page) screenshot(name string, inDocs bool) {
	p.t.Helper()
	var folders []string
	if *screenshots != "" {
		folders = append(folders, *screenshots)
	}
	if *updateImages && inDocs {
		folders = append(folders, filepath.Join(rig.Root(), "docs", "images"))
	}
	for _, folder := range folders {
		image, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
		rig.Must(p.t, err)
		rig.Must(p.t, os.MkdirAll(folder, 0o755))
		rig.Must(p.t, os.WriteFile(filepath.Join(folder, name+".png"), image, 0o644))
	}
}

// printedURL waits for the first address that a process prints.
func printedURL(p *rig.Process) string {
	p.Expect("http://")
	p.Expect("\n")
	return regexp.MustCompile(`http://\S+`).FindString(p.Stdout())
}

func TestTheCounterPageStaysLiveThroughAnUpdate(t *testing.T) {
	t.Parallel()
	p, r := newPage(t), rig.New(t)
	r.RunFlags = []string{"--set", "port=0"}
	f := startExample(r, "counter/v1/app.lua", "laptop", "pi")
	laptop := f.machines[0]
	const background = "getComputedStyle(document.body).backgroundColor"

	p.open(printedURL(f.nodes[1].Process))
	p.show(520, 420, "light")
	p.awaitText("#version", "1.0.0")
	p.await(background, "rgb(238, 240, 243)")
	p.click("#increment")
	laptop.AwaitCall("1", "laptop", "counter.value")
	laptop.Call("laptop", "counter.increment")
	p.awaitText("#value", "2")
	p.screenshot("counter-v1", false)

	laptop.Do("publish", exampleFile("counter/v2/app.lua"), "--expect", "2")
	p.awaitText("#version", "2.0.0")
	p.await(background, "rgb(27, 20, 70)")
	p.awaitText("#value", "2")
	p.click("#decrement")
	laptop.AwaitCall("1", "laptop", "counter.value")
	for range 6 {
		laptop.Call("laptop", "counter.increment")
	}
	p.awaitText("#value", "7")
	p.screenshot("counter", true)
}
