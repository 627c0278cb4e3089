package spec

import (
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// speller is a tally whose module sets `word` to a string with an escape that Lua 5.1 lacks.
func speller(m *rig.Machine, version string) string {
	m.Write("word.lua", `return "\x41"`)
	return tally(version, onStart(`self.word = require "word"`))
}

func TestAReleaseThatTheLastReleaseBuiltKeepsItsEscapes(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	old, pi := r.Machine("old"), r.Machine("pi")
	old.Binary = rig.LastRelease(t)
	oldNode := old.Run(old.Write("app.lua", speller(old, "1.0.0")))
	pi.Run("--join", old.Invite("pi"))
	old.AwaitVersion("1.0.0", "old", "pi")
	same(t, "the word on both nodes", old.Call("old", "tally.get", "word")+old.Call("pi", "tally.get", "word"), `"x41""x41"`)

	// The upgraded node starts with the same file, which would now give another release of that version.
	oldNode.Stop()
	old.Binary = rig.Binary(t)
	oldNode.Again()
	old.AwaitVersion("1.0.0", "old", "pi")
	same(t, "the word after the upgrade", old.Call("old", "tally.get", "word"), `"x41"`)

	publishFrom(t, old, speller(old, "1.1.0"), "--expect", "2")
	same(t, "the word of a new release", old.Call("pi", "tally.get", "word"), `"A"`)
	old.Do("rollback")
	old.AwaitVersion("1.0.0", "old", "pi")
	same(t, "the word after a rollback", old.Call("pi", "tally.get", "word"), `"x41"`)
}

func TestANodeOfTheLastReleaseRefusesNewSyntaxUntilItIsUpgraded(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	laptop, old := r.Machine("laptop"), r.Machine("old")
	old.Binary = rig.LastRelease(t)
	laptop.Run(laptop.Write("app.lua", tally("1.0.0")))
	oldNode := old.Run("--join", laptop.Invite("old"))
	laptop.AwaitVersion("1.0.0", "laptop", "old")
	laptop.Call("old", "tally.add", "5")

	laptop.Fail(1, "old: the release needs a newer luat-go", publishing(laptop, speller(laptop, "1.1.0"), "--expect", "2")...)
	same(t, "the old node's version", laptop.Call("old", "tally.version"), `"1.0.0"`)
	same(t, "the word on the new node", laptop.Call("laptop", "tally.get", "word"), `"A"`)

	oldNode.Stop()
	old.Binary = rig.Binary(t)
	oldNode.Again()
	laptop.AwaitVersion("1.1.0", "laptop", "old")
	same(t, "the word and the count", laptop.Call("old", "tally.get", "word")+laptop.Call("old", "tally.get"), `"A"5`)
}
