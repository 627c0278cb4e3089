package spec

import (
	"fmt"
	"os"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestWatchFollowsTheWaysThatEditorsSave(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	laptop, pi := r.Machine("laptop"), r.Machine("pi")
	entry := func(word string) string {
		return tally("1.0.0", onStart(fmt.Sprintf(`print(%q, (require "lib.word"))`, word)))
	}
	laptop.Write("lib/word.lua", `return "first"`)
	laptopNode := laptop.Run("--watch", laptop.Write("app.lua", entry("first")))
	piNode := pi.Run("--join", laptop.Invite())
	piNode.Expect("first\tfirst")
	pi.Call("pi", "tally.add", "3")

	word := "first"
	for _, editor := range []struct{ name, script string }{
		{"in place", `cat "$draft" > "$file"`},
		{"by rename", `cp "$draft" "$file.tmp"; mv "$file.tmp" "$file"`},
		{"with a backup", `mv "$file" "$file~"; cp "$draft" "$file"; rm "$file~"`},
		{"by removing first", `rm "$file"; sleep 0.1; cp "$draft" "$file"`},
		{"in two writes", `{ head -c 9 "$draft"; sleep 0.1; tail -c +10 "$draft"; } > "$file"`},
		{"with an old date", `cp "$draft" "$file.tmp"; touch -t 200001010000 "$file.tmp"; mv "$file.tmp" "$file"`},
	} {
		laptop.Write("../draft", entry(editor.name))
		laptop.Shell("draft=../draft file=app.lua; " + editor.script)
		piNode.Expect(editor.name + "\t" + word)

		word = editor.name
		laptop.Write("../draft", fmt.Sprintf("return %q", word))
		laptop.Shell("draft=../draft file=lib/word.lua; " + editor.script)
		piNode.Expect(word + "\t" + word)
	}

	laptop.Write("lib/word.lua", "\n\nreturn return")
	laptopNode.ExpectLog("word.lua:3:")
	same(t, "the count, with a broken edit on disk", pi.Call("pi", "tally.get"), "3")

	// A checkout of another branch replaces a whole folder.
	rig.Must(t, os.RemoveAll(laptop.Dir+"/lib"))
	laptop.Write("lib/word.lua", `return require "lib.other"`)
	laptopNode.ExpectLog("lib.other")
	laptop.Write("lib/other.lua", `return "a new module"`)
	piNode.Expect("a new module")
	same(t, "the count", pi.Call("pi", "tally.get"), "3")
}
