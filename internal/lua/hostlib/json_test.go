package hostlib

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/luat-go/luat-go/crdt"
	lua "github.com/yuin/gopher-lua"
)

func TestJSONEncode(t *testing.T) {
	r := newRig(t)
	r.set("version", &lua.LUserData{Value: must(crdt.ParseVersion("1.2.3")), Metatable: lua.LNil})
	r.run(`json = luat.json; shared = {}; cycle = {a = {}}; cycle.a[1] = cycle
		deep = {}; for i = 1, 1000 do deep = {deep} end`)
	for value, want := range map[string]string{
		`{b = 1, a = {true, false, json.null}}`:          `{"a":[true,false,null],"b":1}`,
		`{1e15, 2^53, 1e20, -0, 0.1, 1e-7}`:              `[1000000000000000,9007199254740992,100000000000000000000,0,0.1,1e-07]`,
		`{{}, json.array(), json.decode("[]"), version}`: `[{},[],[],"1.2.3"]`,
		`{shared, shared}`:                               `[{},{}]`,
		`"é\"\\\n\0"`:                                    `"é\"\\\n\u0000"`,
		`nil`:                                            `null`,
		`{a = {1}, b = {}}, {indent = 1}`:                "{\n \"a\": [\n  1\n ],\n \"b\": {}\n}",
	} {
		r.gives("return json.encode("+value+")", want)
	}
	for value, want := range map[string]string{
		`{a = {1, print}}`:  "luat.json.encode: value.a[2] is a function",
		`cycle`:             "value.a[1] is a table that contains itself",
		`{["a b"] = 0/0}`:   `value["a b"] is NaN`,
		`1/0`:               "value is infinite",
		`{x = {1, n = 1}}`:  "value.x is a mixed table",
		`{1, nil, 3}`:       "gap at [2]",
		`{[true] = 1}`:      "has a key that is a boolean",
		`{"\255"}`:          "value[1] is not UTF-8",
		`deep`:              "... is nested more than 1000 deep",
		`1, {indnet = 2}`:   `unknown option "indnet"; did you mean "indent"?`,
		`1, {indent = "x"}`: `option indent is a string ("x")`,
		``:                  "argument 1 is missing",
	} {
		r.fails("json.encode("+value+")", want)
	}
	r.fails(`local t = {("x"):rep(1000)}; for i = 1, 60 do t = {t, t} end; luat.http.events():send(t)`, "limit of 16 MiB")
}

func TestJSONDecode(t *testing.T) {
	r := newRig(t)
	r.set("text", lua.LString(byteOrderMark+"{\"a\": [1, null, \"\\ud83d\\ude00\"],\r\n\"b\": -1.5e1}"))
	r.gives(`local v = luat.json.decode(text); return #v.a, v.a[2] == luat.json.null, v.a[3], v.b`, "3 true 😀 -15")
	for text, want := range map[string]string{
		"":                       "line 1, column 1: the text ends, wanted a value",
		"{\n \"é\": 1,}":         `line 2, column 9: found "}", wanted a key in double quotes`,
		"[1 2]":                  `column 4: found "2", wanted "," or "]"`,
		`"a\q"`:                  "wanted an escape",
		"1 x":                    "wanted the end of the text",
		"1e999":                  "the number is too large",
		"\xff\xfe1\x00":          "UTF-16",
		strings.Repeat("[", 1e6): "column 1001: nested more than 1000 deep",
	} {
		r.set("text", lua.LString(text))
		r.fails(`luat.json.decode(text)`, want)
	}
}

func FuzzJSONAgreesWithGo(f *testing.F) {
	for _, seed := range []string{`{"a":[1,-0.5e3,null,true,{}],"":[],"a":2}`, `"\ud800\u0041\ud83d\ude00\/é"`, `[01]`, `[1,]`} {
		f.Add(seed)
	}
	r := newRig(f)
	b := &binding{actor: r.testActor, root: r.vm.L()}
	f.Fuzz(func(t *testing.T, text string) {
		v, err := (&decoder{binding: b, text: text}).document()
		var want, got any
		wantErr := json.Unmarshal([]byte(strings.TrimPrefix(text, byteOrderMark)), &want)
		if err != nil {
			if wantErr == nil && utf8.ValidString(text) && !strings.Contains(err.Error(), "nested") {
				t.Fatalf("refused: %v", err)
			}
			return
		}
		encoded := must(b.toJSON("value", v, maxJSON))
		if wantErr != nil || json.Unmarshal([]byte(encoded), &got) != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %s, want %v, %v", encoded, want, wantErr)
		}
	})
}

func BenchmarkJSON(b *testing.B) {
	r := newRig(b)
	item := `{"id":123456,"name":"sensor in the hall","tags":["a","b"],"value":21.5}`
	text := "[" + strings.Repeat(item+",", 999) + item + "]"
	r.set("text", lua.LString(text))
	r.run(`value = luat.json.decode(text)`)
	for name, source := range map[string]string{"decode": `luat.json.decode(text)`, "encode": `luat.json.encode(value)`} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				r.run(source)
			}
		})
	}
}
