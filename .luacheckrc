std = "lua51"
max_line_length = 120
-- Hooks and methods get self whether they need it or not.
ignore = { "212/self" }
-- What the runtime adds to Lua 5.1.
read_globals = {
  "arequire", "table.move", "table.pack", "table.unpack", "string.pack", "string.packsize", "string.unpack",
  utf8 = { fields = { "char", "charpattern", "codepoint", "codes", "len", "offset" } },
}

-- These test the interpreter with odd and wrong code.
exclude_files = { "internal/lua/luavm/testdata/*/*.lua" }
-- A stub declares functions and never runs them.
files["internal/cli/scaffold/template/types"] = { ignore = { "212", "241" }, max_line_length = false }
-- A test's input may have long lines.
files["**/testdata/**"] = { max_line_length = false }
-- The test fills in this word.
files["internal/cli/scaffold/testdata/probe.lua"] = { read_globals = { "WORDS" } }
-- Its test sets these, and k2 is a write through setfenv.
files["internal/lua/luaval/testdata/mutate.lua"] = {
  globals = { "classes", "k2" },
  read_globals = { "self", "null", "ref", "shared", "foreign", "loaded" },
}
