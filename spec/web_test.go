package spec

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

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
