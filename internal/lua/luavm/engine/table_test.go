package engine

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	lua "github.com/yuin/gopher-lua"
)

// randomKey draws from a mix that depends on the round, so that tables move between their forms.
func randomKey(r *rand.Rand, round, step int, objects []lua.LValue) lua.LValue {
	switch r.IntN(1 + round%8) {
	case 0:
		return lua.LNumber(1 + r.IntN(4+round))
	case 1:
		return lua.LNumber(1 + step/2 - r.IntN(3))
	case 2:
		return lua.LString(fmt.Sprint("key", r.IntN(3+round/2)))
	case 3:
		return lua.LNumber(1 + r.IntN(2000))
	case 4:
		return objects[r.IntN(len(objects))]
	case 5:
		return lua.LNumber(MaxArrayIndex - 3 + r.IntN(6))
	case 6:
		return lua.LNumber(r.IntN(9)-4) / 2
	}
	return lua.LString(fmt.Sprintf("%060d", r.IntN(20)))
}

func isIndexKey(key lua.LValue) bool {
	n, _ := key.(lua.LNumber)
	_, ok := arrayIndex(n)
	return ok
}

func checkAgainst(t *testing.T, m *Machine, tb *lua.LTable, model map[lua.LValue]lua.LValue) {
	t.Helper()
	var each, next []lua.LValue
	Each(tb, func(key, v lua.LValue) bool {
		if each = append(each, key); model[key] != v || Get(tb, key) != v {
			t.Fatalf("key %v: Each gave %v and Get %v, want %v", key, v, Get(tb, key), model[key])
		}
		return true
	})
	for key, _, _ := m.Advance(tb, lua.LNil); key != lua.LNil; key, _, _ = m.Advance(tb, key) {
		next = append(next, key)
	}
	rank := func(key lua.LValue) lua.LNumber {
		if isIndexKey(key) {
			return key.(lua.LNumber)
		}
		return MaxArrayIndex
	}
	inOrder := slices.IsSortedFunc(each, func(a, b lua.LValue) int { return cmp.Compare(rank(a), rank(b)) })
	if len(each) != len(model) || !slices.Equal(each, next) || !inOrder {
		t.Fatalf("Each gave %v and Advance %v, of %d keys", each, next, len(model))
	}
	if n := lua.LNumber(Len(tb)); n > 0 && model[n] == nil || model[n+1] != nil {
		t.Fatalf("the length %v is no border", n)
	}
}

func TestTablesAgreeWithAMap(t *testing.T) {
	m, objects := New(1<<20), []lua.LValue{lua.LTrue, lua.LFalse}
	for range 12 {
		objects = append(objects, NewTable(0, 0))
	}
	for round := range 200 {
		r := rand.New(rand.NewPCG(uint64(round), 1))
		tb, model := NewTable(r.IntN(5), r.IntN(5)), map[lua.LValue]lua.LValue{}
		for step := range 600 {
			key := randomKey(r, round, step, objects)
			switch r.IntN(4 + step/100%3*3) {
			case 0, 1, 2:
				model[key] = lua.LNumber(step)
				Set(tb, key, model[key])
			case 4:
				key, _, _ = m.Advance(tb, lua.LNil)
				fallthrough
			default:
				if delete(model, key); key != lua.LNil {
					Set(tb, key, lua.LNil)
				}
			}
			if step%29 == 0 {
				checkAgainst(t, m, tb, model)
			}
		}
		for key, _, _ := m.Advance(tb, lua.LNil); key != lua.LNil; key, _, _ = m.Advance(tb, key) {
			Set(tb, key, lua.LNil)
			delete(model, key)
			if len(model) == 5 && round%8 < 5 {
				expose(global, tableOf(tb).value())
			}
		}
		checkAgainst(t, m, tb, model)
	}
}

func TestRowsShareAShapeAndDictionariesMakeNone(t *testing.T) {
	row := func(keys ...string) *table {
		tb := NewTable(0, 0)
		for _, key := range keys {
			Set(tb, lua.LString(key), lua.LTrue)
		}
		return tableOf(tb)
	}
	var rows []*table
	for i := range 1000 {
		rows = append(rows, row("id", "name", "size"))
		if ids := row(fmt.Sprint("user", rand.Uint64()), fmt.Sprint("order", i)); !ids.shape.private {
			t.Fatalf("keys that came once made a shape: %v", ids.shape.keys)
		}
	}
	if rows[20].shape.private || rows[20].shape != rows[999].shape {
		t.Error("rows with the same keys have different shapes")
	}
	runtime.KeepAlive(rows)
}
