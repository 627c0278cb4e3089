package build

import (
	"testing"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/store"
)

func TestNewSyntaxInAnyModuleNeedsRuntimeLevel2(t *testing.T) {
	for source, want := range map[string]int{
		`goto a ::a::`: 2, `::a::`: 2, `x = "\x41"`: 2, `x = "\u{41}"`: 2, `x = { a = 'b\z c' }`: 2,
		`local goto = "\\x41\65" .. [[\x41]] -- goto a "\z"`: 1, `require "bit" require "utf8"`: 1,
	} {
		for place, tree := range map[string][]string{
			"the entry file":  {"app.lua", source + "\nreturn { version = '1.0.0' }"},
			"a late module":   {"app.lua", `return { version = "1.0.0", init = function() require "a" end }`, "a.lua", `require "b"`, "b.lua", source},
			"a listed module": {"app.lua", `return { version = "1.0.0", files = { "plugins" } }`, "plugins/a.lua", source},
		} {
			if got := must(buildOf(t, files(tree...))); got.Content.Runtime != want || len(got.Warnings) > 0 {
				t.Errorf("%s in %s: got level %d and %q", source, place, got.Content.Runtime, got.Warnings)
			}
		}
	}
}

func TestAnAppsOwnBitModuleIsReleased(t *testing.T) {
	built := must(buildOf(t, files("app.lua", `return { version = require "bit" }`, "bit.lua", `return "1.2.3"`)))
	if _, found := built.Content.File("bit.lua"); !found || built.Content.Version.String() != "1.2.3" {
		t.Errorf("got %+v", built.Content)
	}
}

func TestAStoredReleaseIsReadAtItsOwnLevel(t *testing.T) {
	blobs, version := store.NewMemory(), must(buildOf(t, files("app.lua", `return { version = "1.0.0" }`))).Content.Version
	var earlier *Compiled
	for _, level := range []int{1, 2, 1} {
		content := release.Content{Runtime: level, App: "app", Version: version, Entry: "app.lua"}
		bundle := must(release.NewBundle(content, map[string][]byte{"app.lua": []byte(`return "\x41\u{42}\z C"`)}, nil, nil))
		if err := Import(blobs, bundle); err != nil {
			t.Fatal(err)
		}
		earlier = must(Compile(blobs, bundle.Hash, earlier))
		vm := must(luavm.Open(luavm.Options{}))
		if got, want := must(vm.Call(vm.Load(earlier.Program().Entry)))[0].String(), map[int]string{1: "x41u{42}z C", 2: "ABC"}[level]; got != want {
			t.Errorf("level %d gave %q, want %q", level, got, want)
		}
	}
}
