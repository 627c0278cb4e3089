// Package json turns Lua values into JSON text, and back.
package json

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// MaxSize is the usual limit of Encode, in bytes.
const MaxSize = 256 << 20

const maxDepth = 1000

// Encode returns v as JSON of at most limit bytes, with sorted keys. With an
// empty indent the text is one line. An error calls the value name.
func Encode(name string, v lua.LValue, indent string, limit int) (string, error) {
	return (&encoder{indent: indent, limit: limit, poll: func() {}}).encode(name, v)
}

func (e *encoder) encode(name string, v lua.LValue) (string, error) {
	if problem := e.value(v); problem != nil {
		return "", problem.In(name)
	}
	return string(e.out), nil
}

type encoder struct {
	indent string
	limit  int
	poll   func() // ends a turn that has passed its limit
	out    []byte
	open   []*lua.LTable
}

type member struct {
	name  lua.LString
	value lua.LValue
}

func (e *encoder) value(v lua.LValue) *luaval.Problem {
	e.poll()
	switch v := v.(type) {
	case *lua.LNilType:
		e.out = append(e.out, "null"...)
		return nil
	case lua.LBool:
		e.out = strconv.AppendBool(e.out, bool(v))
		return nil
	case lua.LNumber:
		if math.IsNaN(float64(v)) {
			return luaval.Problemf("is NaN, which JSON cannot hold")
		}
		if math.IsInf(float64(v), 0) {
			return luaval.Problemf("is infinite, which JSON cannot hold")
		}
		e.out = appendNumber(e.out, float64(v))
		return nil
	case lua.LString:
		return e.text(string(v))
	case *lua.LTable:
		return e.table(v)
	}
	if _, ok := luavm.Held[luaval.Null](v); ok {
		return e.value(lua.LNil)
	}
	if version, ok := luavm.Held[crdt.Version](v); ok {
		return e.text(version.String())
	}
	return luaval.Problemf("is %s, which JSON cannot hold", luavm.Describe(v))
}

func (e *encoder) text(s string) *luaval.Problem {
	if problem := e.room(len(s)); problem != nil {
		return problem
	}
	var err error
	if e.out, err = jsontext.AppendQuote(e.out, s); err != nil {
		return luaval.Problemf("is not UTF-8 text, which JSON cannot hold; encode binary data as hex or base64")
	}
	return e.room(0)
}

func (e *encoder) room(more int) *luaval.Problem {
	if more > e.limit-len(e.out) {
		return luaval.Problemf("takes the JSON past its limit of %d MiB", e.limit>>20)
	}
	return nil
}

func (e *encoder) table(t *lua.LTable) *luaval.Problem {
	if slices.Contains(e.open, t) {
		return luaval.Problemf("is a table that contains itself; JSON cannot hold a cycle")
	}
	if len(e.open) == maxDepth {
		return luaval.Problemf("is nested more than %d deep", maxDepth)
	}
	members, items, err := sortEntries(t)
	if err != nil {
		return err
	}
	e.open = append(e.open, t)
	brackets := "{}"
	if items > 0 || len(members) == 0 && luaval.IsArray(t) {
		brackets = "[]"
	}
	e.out = append(e.out, brackets[0])
	for i := range items {
		e.separate(i)
		if err := cmp.Or(e.room(0), e.value(luavm.At(t, i+1))); err != nil {
			return err.Under(lua.LNumber(i + 1))
		}
	}
	for i, m := range members {
		e.separate(i)
		if err := e.member(m); err != nil {
			return err.Under(m.name)
		}
	}
	e.open = e.open[:len(e.open)-1]
	if items+len(members) > 0 {
		e.separate(0)
	}
	e.out = append(e.out, brackets[1])
	return nil
}

func (e *encoder) member(m member) *luaval.Problem {
	if err := e.text(string(m.name)); err != nil {
		return err
	}
	e.out = append(e.out, ':')
	if e.indent != "" {
		e.out = append(e.out, ' ')
	}
	return e.value(m.value)
}

// separate begins entry i, counted from 0.
func (e *encoder) separate(i int) {
	if i > 0 {
		e.out = append(e.out, ',')
	}
	if e.indent != "" {
		e.out = append(e.out, '\n')
		for range e.open {
			e.out = append(e.out, e.indent...)
		}
	}
}

// sortEntries returns either the members of an object, by name, or the length of an array.
func sortEntries(t *lua.LTable) (members []member, items int, err *luaval.Problem) {
	highest := 0
	luavm.Each(t, func(key, value lua.LValue) bool {
		if name, ok := key.(lua.LString); ok {
			members = append(members, member{name, value})
		} else if luavm.IsIndex(key, math.MaxInt32) {
			items++
			highest = max(highest, int(key.(lua.LNumber)))
		} else {
			err = luaval.Problemf("has a key that is %s; JSON keys are strings", luavm.Describe(key))
		}
		return err == nil
	})
	switch {
	case err != nil:
		return nil, 0, err
	case items > 0 && len(members) > 0:
		return nil, 0, luaval.Problemf("is a mixed table, with list items and the key %.40q; JSON holds one kind or the other",
			string(members[0].name))
	case items < highest:
		gap := 1
		for luavm.At(t, gap) != lua.LNil {
			gap++
		}
		return nil, 0, luaval.Problemf("is a list with a gap at [%d]; fill it with luat.json.null, or use strings as keys", gap)
	}
	slices.SortFunc(members, func(a, b member) int { return cmp.Compare(a.name, b.name) })
	return members, items, nil
}
