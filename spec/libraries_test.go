package spec

import (
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestANodeOfTheLastReleaseRefusesAReleaseThatNeedsPackagePath(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	laptop, pi, old := r.Machine("laptop"), r.Machine("pi"), r.Machine("old")
	old.Binary = rig.LastRelease(t)
	const setPath = `package.path = "lib/?.lua;" .. package.path `
	laptop.Run(laptop.Write("app.lua", setPath+tally("1.0.0")))
	pi.Run("--join", laptop.Invite("pi"))
	old.Run("--join", laptop.Invite("old"))
	laptop.AwaitVersion("1.0.0", "laptop", "old", "pi")

	// The old node would go on without the module, and say nothing.
	laptop.Write("lib/word.lua", `return "found"`)
	next := setPath + tally("1.1.0", onStart(`self.word = select(2, pcall(require, "word"))`))
	laptop.Fail(1, "old: the release needs a newer luat-go", publishing(laptop, next, "--expect", "3")...)
	same(t, "the old node's version", laptop.Call("old", "tally.version"), `"1.0.0"`)
	same(t, "the word on a new node", laptop.Call("pi", "tally.get", "word"), `"found"`)
}
