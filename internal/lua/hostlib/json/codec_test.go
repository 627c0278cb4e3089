package json_test

import (
	gojson "encoding/json"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
)

const byteOrderMark = "\xef\xbb\xbf"

func decode(text string) (lua.LValue, error) {
	return json.Decode(text, &lua.LUserData{Value: luaval.Null{}, Metatable: lua.LNil}, new(luaval.ArrayMark))
}

// evaluate returns the value of a Lua expression, which may use null, version, cycle and deep.
func evaluate(t *testing.T, expression string) lua.LValue {
	t.Helper()
	vm, err := luavm.Open(luavm.Options{})
	if err != nil {
		t.Fatal(err)
	}
	chunk, err := luavm.Compile("value.lua", []byte(`local null, version = ...
		local cycle, deep = {a = {}}, {}
		cycle.a[1] = cycle
		for _ = 1, 1000 do deep = {deep} end
		return `+expression))
	if err != nil {
		t.Fatal(err)
	}
	version, _ := crdt.ParseVersion("1.2.3")
	results, err := vm.Call(vm.Load(chunk), &lua.LUserData{Value: luaval.Null{}}, &lua.LUserData{Value: version})
	if err != nil {
		t.Fatal(err)
	}
	return results[0]
}

func TestEncodeWritesEachKindOfValue(t *testing.T) {
	for value, want := range map[string]string{
		`{b = 1, a = {true, false, null}}`:  `{"a":[true,false,null],"b":1}`,
		`{1e15, 2^53, 1e20, -0, 0.1, 1e-7}`: `[1000000000000000,9007199254740992,100000000000000000000,0,0.1,1e-07]`,
		`{{}, version}`:                     `[{},"1.2.3"]`,
		`(function(t) return {t, t} end){}`: `[{},{}]`,
		`"é<\"\\\n\0"`:                      `"é<\"\\\n\u0000"`,
		`("é\t"):rep(5000)`:                 `"` + strings.Repeat(`é\t`, 5000) + `"`,
		`nil`:                               `null`,
	} {
		if got, err := json.Encode("value", evaluate(t, value), "", json.MaxSize); got != want {
			t.Errorf("%s gave %.80s, %v", value, got, err)
		}
	}
	got, err := json.Encode("value", evaluate(t, `{a = {1}, b = {}}`), " ", json.MaxSize)
	if got != "{\n \"a\": [\n  1\n ],\n \"b\": {}\n}" {
		t.Errorf("with an indent: %q, %v", got, err)
	}
}

func TestEncodeErrorsNameThePath(t *testing.T) {
	for value, want := range map[string]string{
		`{a = {1, print}}`: "value.a[2] is a function",
		`cycle`:            "value.a[1] is a table that contains itself",
		`{["a b"] = 0/0}`:  `value["a b"] is NaN`,
		`1/0`:              "value is infinite",
		`{x = {1, n = 1}}`: "value.x is a mixed table",
		`{1, nil, 3}`:      "gap at [2]",
		`{[2^25] = 1}`:     "gap at [1]",
		`{[true] = 1}`:     "has a key that is a boolean",
		`{"\255"}`:         "value[1] is not UTF-8",
		`deep`:             "... is nested more than 1000 deep",
		`("\0"):rep(2^18)`: "past its limit of 1 MiB",
		`(function(t) for _ = 1, 60 do t = {t, t} end return t end){}`: "past its limit of 1 MiB",
	} {
		if _, err := json.Encode("value", evaluate(t, value), "", 1<<20); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", value, err, want)
		}
	}
}

func TestDecodeReadsEachKindOfValue(t *testing.T) {
	deepest := strings.Repeat("[", 1000) + strings.Repeat("]", 1000)
	for text, want := range map[string]string{
		byteOrderMark + "{\"a\": [1, null, \"\\ud83d\\ude00\"],\r\n\"b\": -1.5e1}": `{"a":[1,null,"😀"],"b":-15}`,
		`[[], {}, true, false]`:   `[[],{},true,false]`,
		`{"a": 1, "a": 2}`:        `{"a":2}`,
		`"\ud800"`:                "\"\ufffd\"",
		"\xff\xfe[\x001\x00]\x00": `[1]`,
		deepest:                   deepest,
	} {
		v, err := decode(text)
		if err != nil {
			t.Fatalf("%.40q: %v", text, err)
		}
		if got, err := json.Encode("value", v, "", json.MaxSize); got != want {
			t.Errorf("%.40q gave %.40s, %v", text, got, err)
		}
	}
}

func TestDecodeKeepsTheOrderOfKeys(t *testing.T) {
	v, err := decode(`{"z": 1, "a": 2, "m": 3}`)
	if err != nil {
		t.Fatal(err)
	}
	order := ""
	luavm.Each(v.(*lua.LTable), func(key, _ lua.LValue) bool {
		order += key.String()
		return true
	})
	if order != "zam" {
		t.Errorf("the order is %s", order)
	}
}

func TestDecodeErrorsGiveLineAndColumn(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "line 1, column 1: the text ends too soon",
		"[1,\n":                           "line 2, column 1: the text ends too soon",
		"{\n \"é\": 1,}":                  "line 2, column 8: invalid character ','",
		"[1 2]":                           "line 1, column 4: invalid character '2' after array element",
		"{1: 2}":                          "line 1, column 2: object member name must be a string",
		`"a\q"`:                           "line 1, column 3: invalid escape sequence",
		"1 x":                             "line 1, column 3: more text follows the value",
		"{}\n{}":                          "line 2, column 1: more text follows the value",
		"[1e999]":                         "line 1, column 2: the number is too large",
		"[\"\ufffd\xe9\"]":                "line 1, column 4: the text is not UTF-8",
		strings.Repeat("[", 1e6):          "line 1, column 1001: nested more than 1000 deep",
		strings.Repeat(" \n", 1e5) + "[x": "line 100001, column 2: invalid character 'x'",
	} {
		if _, err := decode(text); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.40q gave %v, want %q", text, err, want)
		}
	}
}

var longNumber = regexp.MustCompile(`\d{16}`)

func FuzzCodecAgreesWithGo(f *testing.F) {
	for _, seed := range []string{`{"a":[1,-0.5e3,null,true,{}],"":[],"a":2}`, `"\ud800\u0041\ud83d\ude00\/é"`, `[01]`, `[1,]`, `]`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		v, err := decode(text)
		if longNumber.MatchString(text) {
			return // Go would round it
		}
		if !utf8.ValidString(text) {
			return // Go would change the bytes, and does not read UTF-16
		}
		var want, got any
		wantErr := gojson.Unmarshal([]byte(strings.TrimPrefix(text, byteOrderMark)), &want)
		if err != nil {
			if wantErr == nil && !strings.Contains(err.Error(), "nested") {
				t.Fatalf("refused: %v", err)
			}
			return
		}
		encoded, err := json.Encode("value", v, "", json.MaxSize)
		if err != nil || wantErr != nil || gojson.Unmarshal([]byte(encoded), &got) != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %s, %v; want %v, %v", encoded, err, want, wantErr)
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	const item = `{"id":123456,"name":"sensor in the hall","tags":["a","b"],"value":21.5}`
	for name, text := range map[string]string{"one": item, "thousand": "[" + strings.Repeat(item+",", 999) + item + "]"} {
		value, err := decode(text)
		if err != nil {
			b.Fatal(err)
		}
		b.Run("decode/"+name, func(b *testing.B) {
			for b.Loop() {
				_, _ = decode(text)
			}
		})
		b.Run("encode/"+name, func(b *testing.B) {
			for b.Loop() {
				_, _ = json.Encode("value", value, "", json.MaxSize)
			}
		})
	}
}
