package build

import (
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/storage/store"
)

const rocks = "lua_modules/share/lua/5.1/"

// appWithPath returns an app that sets package.path, runs top, and has init.
func appWithPath(top, init string) string {
	return `package.path = "./lib/?.lua;` + rocks + `?.lua;` + rocks + `?/init.lua;" .. package.path ` + top +
		"\nreturn { version = '1.0.0', init = function() " + init + " end }"
}

func TestPackagePathLeadsToTheFilesOfARelease(t *testing.T) {
	tree := []string{
		"lib/a.lua", `return function() return require "rock.late" end`, "lib/worker.lua", "", "lib/notes.txt", "",
		"both.lua", "", "lib/both.lua", "", "private.lua", "",
		rocks + "rock/init.lua", `local require = require return pcall(require, "lfs")`, rocks + "rock/late.lua", "",
		rocks + "lazy.lua", `return function(name) return require("rock." .. name) or require "lpeg" end`,
		"lua_modules/lib/luarocks/rocks-5.1/rock/spec/rock_spec.lua", "",
	}
	all := []string{"lib/a.lua", "lib/both.lua", "lib/worker.lua", rocks + "lazy.lua", rocks + "rock/init.lua", rocks + "rock/late.lua"}
	for _, c := range []struct {
		top, init string
		want      []string
		level     int
	}{
		{``, ``, nil, 1},
		{`require "both"`, ``, []string{"both.lua"}, 1},
		{`require "rock"`, ``, []string{rocks + "rock/init.lua"}, 2},
		{``, `require "a"`, []string{"lib/a.lua", rocks + "rock/late.lua"}, 2},
		{``, `luat.actor("worker")`, []string{"lib/worker.lua"}, 2},
		{`require "rock" package.path = ""`, ``, []string{rocks + "rock/init.lua"}, 2},
		{`require "lazy"`, ``, all, 2},
		{``, `pcall(require, name)`, all, 2},
		{``, `luat.actor(name)`, all, 2},
	} {
		built := must(buildOf(t, files(append(tree, "app.lua", appWithPath(c.top, c.init))...)))
		wantPaths(t, built.Bundle, append([]string{"app.lua"}, c.want...)...)
		if built.Content.Runtime != c.level || len(built.Warnings) > 0 {
			t.Errorf("%+v: got level %d and %q", c, built.Content.Runtime, built.Warnings)
		}
	}
}

func TestAPathThatIsSetLaterNeedsRuntimeLevel2(t *testing.T) {
	built := must(buildOf(t, files("lib/a.lua", "", "app.lua", `return { version = "1.0.0", files = { "lib" },
		init = function() package.path = "lib/?.lua" pcall(require, "a") end }`)))
	if built.Content.Runtime != 2 {
		t.Errorf("got level %d", built.Content.Runtime)
	}
}

func TestPackagePathStaysInsideTheAppsFolder(t *testing.T) {
	_, err := buildOf(t, files("app.lua", `package.path = "../?.lua;/usr/share/lua/5.1/?.lua;lib/?.lua"
		return { version = "1.0.0", init = function() require "gone" end }`))
	wantError(t, err, `app.lua:2: module "gone" not found`, "gone.lua, gone/init.lua and lib/gone.lua", "also gives ../gone.lua")
}

func TestAFolderOnThePathIsWatchedBeforeItExists(t *testing.T) {
	built := must(buildOf(t, files("app.lua", appWithPath(``, `require(name) pcall(require, "a")`))))
	if !slices.Contains(built.Watched, "lib") || !slices.Contains(built.Watched, "lib/a.lua") {
		t.Errorf("watching %q", built.Watched)
	}
}

func TestALibraryMayHoldFilesForALaterLua(t *testing.T) {
	for _, init := range []string{`require(name)`, `if _VERSION ~= "Lua 5.1" then require "ops" end`} {
		built := must(buildOf(t, files("app.lua", appWithPath(``, init), "lib/ops.lua", "return 1 << 2")))
		wantPaths(t, built.Bundle, "app.lua")
		if len(built.Warnings) != 1 || !strings.Contains(built.Warnings[0], "lib/ops.lua:1 is written for a later Lua") {
			t.Errorf("%s: got %q", init, built.Warnings)
		}
	}
	_, err := buildOf(t, files("app.lua", appWithPath(``, `require "ops"`), "lib/ops.lua", "return 1 << 2"))
	wantError(t, err, "lib/ops.lua:1:")
	typo := []string{"lib/typo.lua", "return return", "app.lua", appWithPath(``, `require(name)`)}
	_, err = buildOf(t, files(typo...))
	wantError(t, err, "lib/typo.lua:1:", `put "!lib/typo.lua" in`)
	typo[3] = strings.Replace(typo[3], "init =", `files = { "!lib/typo.lua" }, init =`, 1)
	wantPaths(t, must(buildOf(t, files(typo...))).Bundle, "app.lua")
}

func TestAStoredReleaseFollowsPackagePathAfterTheUsualPlaces(t *testing.T) {
	built := must(buildOf(t, files(
		"app.lua", appWithPath(``, `return require "a.b" .. require("bo" .. "th") .. require "both" .. require "bit"`),
		rocks+"a/b/init.lua", "return ...", "both.lua", "return '!'", "lib/both.lua", "return '?'", "lib/bit.lua", "return 'own'",
	)))
	blobs := store.NewMemory()
	if err := Import(blobs, built.Bundle); err != nil {
		t.Fatal(err)
	}
	program := must(Compile(blobs, built.Hash, nil)).Program()
	vm := must(luavm.Open(luavm.Options{Module: program.Module}))
	defer vm.Close()
	run := must(luavm.Compile("run", []byte(`return (...)().init(), select(2, pcall(require, "x.y"))`)))
	got := must(vm.Call(vm.Load(run), vm.Load(program.Entry)))
	if got[0].String() != "a.b!!own" || !strings.Contains(got[1].String(), "no file 'lib/x/y.lua'") {
		t.Errorf("got %q", got)
	}
}
