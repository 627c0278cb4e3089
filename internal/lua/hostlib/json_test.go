package hostlib_test

import "testing"

func TestJSON(t *testing.T) {
	r := newTestNode(t)
	r.run(`json = luat.json`)
	r.gives(`return json.encode{{}, json.array(), json.decode("[]"), json.null}`, `[{},[],[],null]`)
	r.gives(`return json.encode({a = {1}}, {indent = 1})`, "{\n \"a\": [\n  1\n ]\n}")
	r.gives(`return json.decode("[null]")[1] == json.null`, "true")
	for call, want := range map[string]string{
		`encode{a = {1, print}}`:      "luat.json.encode: value.a[2] is a function",
		`encode(1, {indnet = 2})`:     `unknown option "indnet"; did you mean "indent"?`,
		`encode(1, {indent = "x"})`:   `option indent is a string ("x")`,
		`encode()`:                    "argument 1 is missing",
		`decode("[1 2]")`:             "line 1, column",
		`array(setmetatable({}, {}))`: "wanted a list without a metatable",
	} {
		r.fails("json."+call, want)
	}
	r.fails(`local t = {("x"):rep(1000)}; for i = 1, 60 do t = {t, t} end; luat.http.events():send(t)`, "limit of 16 MiB")
}
