package luaapp

import "testing"

func TestAFingerprintFollowsWhatAMigrationDoes(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`local function up(s) s.n = 1 end`, "\n-- a comment\nlocal function up(state)\nstate.n = 1\nend", true},
		{`local function up(s) s.n = 1 end`, `local function up(s) s.n = "1" end`, false},
		{`local k = 10 local function up(s) s.n = k end`, `local k = 100 local function up(s) s.n = k end`, false},
		{`K = 10 local function up(s) s.n = K end`, `K = 100 local function up(s) s.n = K end`, false},
		{`local t = {a = 1} local function up(s) s.n = t[s.k] end`, `local t = {a = 2} local function up(s) s.n = t[s.k] end`, false},
		{`local m = {} function m.f() return m.f, 1 end local function up() m.f() end`, `local m = {} function m.f() return m.f, 2 end local function up() m.f() end`, false},
		{`local m = {f = print, g = function() return 1 end} local function up() m.f() end`, `local m = {f = print, g = function() return 2 end} local function up() m.f() end`, true},
	} {
		withNode(t, func(s *testNode) {
			of := func(code string) string {
				return must(s.load(code + ` return { version = "2.0.0", migrations = { ["2.0.0"] = up } }`)).Steps()[0].Fingerprint
			}
			if same := of(c.a) == of(c.b); same != c.same {
				t.Errorf("%q and %q: the same is %t", c.a, c.b, same)
			}
		})
	}
}
