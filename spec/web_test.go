package spec

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestTheCounterPageFollowsASavedStyleSheetAndOutlastsItsNode(t *testing.T) {
	t.Parallel()
	p, laptop := newPage(t), rig.New(t).Machine("laptop")
	rig.Must(t, os.CopyFS(filepath.Join(laptop.Dir, "counter"), os.DirFS(exampleFile("counter/v1"))))
	node := laptop.Run("--watch", "counter/app.lua", "--set", "port=0")
	p.open(printedURL(node.Process))
	p.awaitText("#value", "0")
	laptop.Write("counter/web/style.css", "body { background: rgb(1, 2, 3) }")
	p.await("getComputedStyle(document.body).backgroundColor", "rgb(1, 2, 3)")

	p.awaitText("#value", "0")
	node.Stop()
	p.await("increment.disabled", "true")
	// A click can come before the page knows.
	p.await("increment.onclick()", "undefined")
}

func TestAHelperImportsTheFileBesideItAndRawPrintsWhatItWrote(t *testing.T) {
	t.Parallel()
	rig.Need(t, "sh")
	m := rig.New(t).Machine("pi")
	m.Write("helper/main.sh", `. "$(dirname "$0")/lib/word.sh"; printf "$word"`)
	m.Write("helper/lib/word.sh", `word='"a"\n\377'`)
	m.Run(m.Write("app.lua", `local luat = require "luat"
		return { name = "helped", version = "1.0.0", files = { "helper" }, init = function()
			luat.export("x", {
				run = function() return luat.exec.run{ "sh", luat.file("helper") .. "/main.sh" }.stdout end,
				echo = function(_, value) return value end,
			})
		end }`))
	m.AwaitVersion("1.0.0", "pi")
	for want, args := range map[string][]string{"\"a\"\n\xff": {"x.run"}, "": {"x.echo", `""`}, "[\"a\"]\n": {"x.echo", `["a"]`}} {
		same(t, fmt.Sprint(args), m.Try(append([]string{"call", "--raw"}, args...)...).Stdout, want)
	}
	m.Fail(1, "no method", "call", "--raw", "x.absent")
	m.Fail(2, "leave out --all", "call", "--raw", "--all", "x.run")
}

// savePortrait draws a head and shoulders.
func savePortrait(t *testing.T, path string) {
	picture := image.NewRGBA(image.Rect(0, 0, 300, 300))
	for y := range 300 {
		for x := range 300 {
			picture.Set(x, y, color.RGBA{250, uint8(210 - y/4), 130, 255})
			if math.Hypot(float64(x-150), float64(y-120)) < 55 || math.Hypot(float64(x-150), float64(y-305)) < 115 {
				picture.Set(x, y, color.RGBA{70, 50, 90, 255})
			}
		}
	}
	var file bytes.Buffer
	rig.Must(t, png.Encode(&file, picture))
	rig.Must(t, os.WriteFile(path, file.Bytes(), 0o600))
}

func TestTheCheckinExampleTakesAPhotoFromAPhone(t *testing.T) {
	t.Parallel()
	p, door := newPage(t), rig.New(t).Machine("door")
	url := printedURL(door.Run(exampleFile("checkin/v1/app.lua"), "--set", "http=0").Process)
	for _, name := range []string{"Caterer", "Sound crew"} {
		response, err := http.PostForm(url, map[string][]string{"name": {name}})
		rig.Must(t, err)
		rig.Must(t, response.Body.Close())
	}
	const name, fits = `Guest <b>"é"</b>`, "document.documentElement.scrollWidth <= innerWidth"
	send := func(path string) {
		p.do(chromedp.SetUploadFiles(chromedp.CSS("[name=photo]"), []string{path}))
		p.click("button")
	}
	p.open(url)
	p.show(360, 700, "light")
	p.do(chromedp.SendKeys(chromedp.CSS("[name=name]"), name))
	send(door.Write("not a photo.png", "text"))
	p.awaitMention(".problem", "Choose a JPEG")
	p.await(fits, "true")
	p.screenshot("checkin-form", false)

	send(door.Write("huge.png", strings.Repeat("x", 40<<20)))
	p.awaitMention("body", "past the limit of 16 MiB")
	p.open(url)
	p.do(chromedp.SendKeys(chromedp.CSS("[name=name]"), name))

	photo := filepath.Join(door.Dir, "me.png")
	savePortrait(t, photo)
	send(photo)
	p.awaitText("h1", name)
	door.Do("publish", exampleFile("checkin/v2/app.lua"))
	p.open(url)
	p.awaitMention("h2", "3 here now")
	p.await(`document.querySelector(".badge img").naturalWidth`, "300")
	p.await(fits, "true")
	p.await(`document.querySelectorAll("h1, li:first-child b").forEach(name => name.textContent = "Speaker")`, "undefined")
	p.screenshot("checkin", true)
	p.click("button")
	p.awaitMention("h2", "2 here now")
	p.show(1000, 600, "dark")
	p.screenshot("checkin-wide", false)
}

func TestAnUploadedPageRunsNoScript(t *testing.T) {
	t.Parallel()
	p, m := newPage(t), rig.New(t).Machine("pi")
	m.Write("web/index.html", `<p>own</p><script src="up/a.js"></script>`)
	url := printedURL(m.Run(m.Write("app.lua", `local luat = require "luat"
		return { name = "up", version = "1.0.0", files = { "web" }, init = function(_, env)
			local script = "window.ran = true"
			for name, text in pairs{ ["a.js"] = script, ["a.html"] = "<p>html</p><script>" .. script .. "</script>",
				["a.svg"] = '<svg xmlns="http://www.w3.org/2000/svg"><p>svg</p><script>' .. script .. "</script></svg>" } do
				local file = io.open(env.dir .. "/" .. name, "w") file:write(text) file:close()
			end
			print("http://" .. luat.http.serve(0, { ["/"] = luat.http.files("web"), ["/up/"] = luat.http.files(env.dir) }).address)
		end }`)).Process)
	for path, text := range map[string]string{"/": "own", "/up/a.html": "html", "/up/a.svg": "svg"} {
		p.open(url + path)
		// Without await, since promises do not run in a page without script.
		got, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](`document.querySelector("p").textContent + " " + window.ran`))
		rig.Must(t, err)
		same(t, path, got, text+" undefined")
	}
}
