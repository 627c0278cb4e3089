package build

import (
	"io/fs"
	"strings"
	"testing"
	"testing/fstest"
)

func TestAnExclamationMarkLeavesOut(t *testing.T) {
	fsys := files("app.lua", `require "media.used"`, "media/used.lua", "", "media/a.png", "", "media/a.psd", "",
		"media/raw/b.png", "", "media/raw/b [1].psd", "", "!notes.txt", "")
	for entries, want := range map[string]string{
		"media|!**/*.psd":                      "media/a.png|media/raw/b.png|media/used.lua",
		"!**/*.psd|media/**":                   "media/a.png|media/raw/b.png|media/used.lua",
		"media|!./media/raw/":                  "media/a.png|media/a.psd|media/used.lua",
		"media|!media/raw|media/raw/b.png":     "media/a.png|media/a.psd|media/raw/b.png|media/used.lua",
		"media/raw|!media/raw/b [1].psd":       "media/raw/b.png|media/used.lua",
		"**|!**/*.{lua,psd,txt}|!absent/**":    "media/a.png|media/raw/b.png|media/used.lua",
		"media/{a.png,a.psd}|!media/a.psd":     "media/a.png|media/used.lua",
		"media/*.psd|media/*.png|!media/*.psd": "media/a.png|media/used.lua",
	} {
		b := builderOf(fsys)
		wantPaths(t, must(b.finish(clicks, strings.Split(entries, "|"))), strings.Split("app.lua|"+want, "|")...)
		if len(b.warnings) > 0 {
			t.Errorf("%s: %q", entries, b.warnings)
		}
	}
	wantPaths(t, must(builderOf(fsys).finish(clicks, []string{"!notes.txt"})), "!notes.txt", "app.lua", "media/used.lua")
	for entry, want := range map[string]string{"!": "nothing inside", "!../x": "nothing inside", "![": "not a glob", `!media\raw`: "with /"} {
		_, err := builderOf(fsys).finish(clicks, []string{"media", entry})
		wantError(t, err, want)
	}
	b := builderOf(fsys)
	if must(b.finish(clicks, []string{"media", "!*.psd"})); len(b.warnings) != 1 || !strings.Contains(b.warnings[0], `write "!**/*.psd"`) {
		t.Errorf("got %q", b.warnings)
	}
}

func TestWhatIsLeftOutIsNeitherCheckedNorWatched(t *testing.T) {
	fsys := files("app.lua", `return { version = "1.0.0", files = { "media", "!**/*.psd", "!media/raw" } }`,
		"media/a.png", "", "media/a.psd", "", "media/raw/broken.lua", "return return")
	fsys["media/gone.psd"] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte("nowhere")}
	built := must(buildOf(t, fsys))
	if got := strings.Join(built.Watched, " "); got != "app.lua media media/a.png" || len(built.Warnings) > 0 || built.Content.Runtime != 1 {
		t.Errorf("watching %s, at level %d, with %q", got, built.Content.Runtime, built.Warnings)
	}
}
