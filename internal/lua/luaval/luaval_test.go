package luaval

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

func run(t testing.TB, code string, args ...lua.LValue) []lua.LValue {
	t.Helper()
	chunk, err := luavm.Compile("test.lua", []byte(code))
	if err != nil {
		t.Fatal(err)
	}
	vm, err := luavm.Open(luavm.Options{})
	if err != nil {
		t.Fatal(err)
	}
	values, err := vm.Call(vm.Load(chunk), args...)
	if err != nil {
		t.Fatal(err)
	}
	return values
}

func TestAMessageKeepsItsValues(t *testing.T) {
	var encoder Encoder
	message, fault := encoder.Encode(run(t, `return nil, true, -7, 0.5, 2^60, "\0\255", {1, {2}}, {a = {}, [3] = "x"}, nil`)...)
	if fault != nil {
		t.Fatal(fault.Describe("it"))
	}
	decoder := Decoder{Maker: plainMaker{}}
	values, err := decoder.Decode(nil, message)
	if err != nil {
		t.Fatal(err)
	}
	run(t, `local a, b, c, d, e, f, g, h = ...
		assert(select("#", ...) == 9 and a == nil and b == true and c == -7 and d == 0.5 and e == 2^60 and f == "\0\255")
		assert(#g == 2 and g[2][1] == 2 and next(h.a) == nil and h[3] == "x")`, values...)

	plain, err := Plain(message)
	if text, _ := json.Marshal(plain[6:]); err != nil || string(text) != `[[1,[2]],{"3":"x","a":{}},null]` {
		t.Fatalf("got %s, %v", text, err)
	}
}

func TestWhatCannotTravelIsNamed(t *testing.T) {
	for code, want := range map[string]string{
		`return print`:                          "it is a function",
		`return {a = {{}, {cb = print}}}`:       "the field a[2].cb of it is a function",
		`return {io.stdout}`:                    "the field [1] of it is a handle",
		`local t = {} t.t = t return t`:         "the field t.t.t.t.t.t.t.t.t.t.t.t... of it is nested more than 200 deep, or contains itself",
		`return {big = ("x"):rep(17 * 2 ^ 20)}`: "the field big of it takes the message past its limit of 16 MiB",
	} {
		var encoder Encoder
		if _, fault := encoder.Encode(run(t, code)...); fault == nil || !strings.HasPrefix(fault.Describe("it"), want) {
			t.Errorf("%s: got %v", code, fault)
		}
	}
}

func TestAMessageMayBeNested200Deep(t *testing.T) {
	var encoder Encoder
	message, fault := encoder.Encode(run(t, `local t = {} for i = 2, 200 do t = {t} end return t`)...)
	if _, err := Plain(message); fault != nil || err != nil {
		t.Fatal(fault, err)
	}
}

func TestStateKeepsCyclesAndSharedPartsAndLeavesCodeBehind(t *testing.T) {
	root := run(t, `local part, long = {n = 1}, ("x"):rep(1e6)
		local t = setmetatable({a = part, b = part, f = print, list = {1, print, 3}, [part] = -0.25, long = {}}, {})
		for i = 1, 100 do t.long[i] = long end
		for i = 1, 100000 do t.chain = {next = t.chain} end
		t.self = t
		return t`)[0].(*lua.LTable)
	data := Save(root, nil, 0)
	if len(data) > 3<<20 {
		t.Errorf("it has %d bytes", len(data))
	}
	restored, err := Restore(data, plainMaker{})
	if err != nil {
		t.Fatal(err)
	}
	const check = `local t = ...
		assert(t.self == t and t.a == t.b and t[t.a] == -0.25 and t.f == nil and getmetatable(t) == nil)
		assert(t.list[1] == 1 and t.list[2] == false and t.list[3] == 3 and #t.long[100] == 1e6)
		local n, link = 0, t.chain
		while link do n, link = n + 1, link.next end
		assert(n == 100000)`
	run(t, check, restored)
	handover, _ := Track(must(luavm.Open(luavm.Options{})), root, NewClasses()).HandOver(false)
	next := must(luavm.Open(luavm.Options{}))
	_, moved := handover.Resume(next, plainMaker{}, NewClasses())
	moved.Adopt(next)
	run(t, check, moved.Root)
	if _, err := Restore(data[:len(data)-1], plainMaker{}); err == nil {
		t.Error("a cut state was accepted")
	}
}

func FuzzDecodeAndRestore(f *testing.F) {
	sample := run(f, `local C = {} return {1, 2.5, "x", a = {b = true}}, {C = C}, {setmetatable({print, C}, C)}`)
	classes := NewClasses()
	classes.Declare(sample[1].(*lua.LTable), nil)
	f.Add(Save(sample[2].(*lua.LTable), classes, 0))
	var encoder Encoder
	message, _ := encoder.Encode(sample[0])
	state := Save(sample[0].(*lua.LTable), nil, 0)
	f.Add(message.Data)
	f.Add(state)
	f.Fuzz(func(t *testing.T, data []byte) {
		if values, err := Plain(actor.Values{Data: data}); err == nil {
			if _, err := json.Marshal(values); err != nil {
				t.Fatal(err)
			}
		}
		if restored, err := Open(data, plainMaker{}, NewClasses()); err == nil {
			restored.Adopt(must(luavm.Open(luavm.Options{})))
		}
		if root, err := Restore(data, plainMaker{}); err == nil {
			if _, err := Restore(Save(root, nil, 0), plainMaker{}); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestStateWrittenAsSourceLoadsAgain(t *testing.T) {
	saved := Save(run(t, `local t = { n = 0.1, big = -1/0, ["a\n\"\255"] = { true } } t.self = t return { t }`)[0].(*lua.LTable), nil, 0)
	var source strings.Builder
	if err := WriteSource(&source, saved); err != nil {
		t.Fatal(err)
	}
	run(t, `local t = ... assert(t.n == 0.1 and t.big == -1/0 and t["a\n\"\255"][1] == true and t.self == t)`, run(t, source.String())...)
}

func TestFormat1HasOnlyTheData(t *testing.T) {
	values := run(t, `local C = {} return {C = C}, {setmetatable({n = 1, class = C, f = print, [print] = {}}, C)}`)
	classes := NewClasses()
	classes.Declare(values[0].(*lua.LTable), nil)
	got := must(InFormat1(Save(values[1].(*lua.LTable), classes, 0)))
	if want := "\x01\x01\x09\x00\x06\x01n\x04\x02\x00"; string(got) != want {
		t.Errorf("got %q", got)
	}
}
