package luaval

import (
	"cmp"
	"fmt"
	"math"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/wire"
	lua "github.com/yuin/gopher-lua"
)

type restorer struct {
	wire.Reader
	maker   Maker
	classes *Classes
	binds   bool
	bound   []*lua.LTable
	mark    ArrayMark
	tables  []*lua.LTable
	strings []lua.LValue
	keys    map[string]lua.LValue // records repeat their field names
}

// Open builds what Save copied.
func Open(data []byte, maker Maker, classes *Classes) (*Restored, error) {
	r, err := restore(data, maker, classes)
	if err != nil {
		return nil, err
	}
	return r.restored(), nil
}

// Restore builds the data of what Save copied, without its classes.
func Restore(data []byte, maker Maker) (*lua.LTable, error) {
	r, err := Open(data, maker, NewClasses())
	if err != nil {
		return nil, err
	}
	for _, t := range r.bound {
		replace(t, luavm.Set, func(value lua.LValue) lua.LValue {
			if name, ok := luavm.Held[className](value); ok {
				return lua.LString(describeClass(string(name)))
			}
			return value
		})
		r.closeGaps(t, luavm.Set)
		if !IsArray(t) {
			t.Metatable = lua.LNil
		}
	}
	return r.Root, nil
}

func (r *restorer) restored() *Restored {
	return &Restored{Root: r.tables[0], classes: r.classes, bound: r.bound}
}

func checkFormat(format, known uint64) error {
	if format == 0 || format > known {
		return fmt.Errorf("the saved state has format %d, and this luat-go reads %d", format, known)
	}
	return nil
}

func damaged(err error) error { return fmt.Errorf("the saved state is damaged: %w", err) }

func restore(data []byte, maker Maker, classes *Classes) (*restorer, error) {
	r := &restorer{Reader: wire.NewReader(data), maker: maker, classes: classes, tables: []*lua.LTable{maker.Table(0, 0)}, keys: map[string]lua.LValue{}}
	if err := checkFormat(r.Uint(), StateFormat); err != nil {
		return nil, err
	}
	for i := 0; i < len(r.tables); i++ {
		if err := cmp.Or(r.fill(r.tables[i]), r.Err()); err != nil {
			return nil, damaged(err)
		}
		if r.binds {
			r.binds, r.bound = false, append(r.bound, r.tables[i])
		}
	}
	return r, nil
}

func (r *restorer) fill(t *lua.LTable) (err error) {
	var items lua.LNumber
	for tag := r.Uint(); tag != tagEnd; tag = r.Uint() {
		var key, value lua.LValue
		switch tag {
		case tagArray:
			r.mark.On(t)
			continue
		case tagClass:
			name, err := r.className()
			if err != nil {
				return err
			}
			t.Metatable = r.classes.standIn(name)
			continue
		case tagItem:
			items++
			key = items
		case tagString:
			key = r.key(r.Bytes())
		default:
			key, err = r.value(tag)
			if err != nil || !validKey(key) {
				return cmp.Or(err, errBadKey)
			}
		}
		if value, err = r.value(r.Uint()); err != nil {
			return err
		}
		luavm.Set(t, key, value)
	}
	return nil
}

func (r *restorer) className() (string, error) {
	r.binds = true
	tag := r.Uint()
	if tag == tagLongString {
		r.strings = append(r.strings, lua.LString(r.classes.intern(r.Text())))
		return r.strings[len(r.strings)-1].String(), nil
	}
	if number := r.Uint(); tag == tagSameString && number < uint64(len(r.strings)) {
		return r.strings[number].String(), nil
	}
	return "", wire.ErrMalformed
}

func (r *restorer) key(text []byte) lua.LValue {
	key, met := r.keys[string(text)]
	if !met {
		name := string(text)
		key = lua.LString(name)
		if len(r.keys) < 64 {
			r.keys[name] = key
		}
	}
	return key
}

func (r *restorer) value(tag uint64) (lua.LValue, error) {
	switch tag {
	case tagFalse, tagTrue:
		return lua.LBool(tag == tagTrue), nil
	case tagInteger:
		folded := r.Uint()
		return lua.LNumber(int64(folded>>1) ^ -int64(folded&1)), nil
	case tagFloat:
		return lua.LNumber(math.Float64frombits(r.Uint())), nil
	case tagString:
		return lua.LString(r.Text()), nil
	case tagLongString:
		r.strings = append(r.strings, lua.LString(r.Text()))
		return r.strings[len(r.strings)-1], nil
	case tagSameString:
		if number := r.Uint(); number < uint64(len(r.strings)) {
			return r.strings[number], nil
		}
	case tagNewTable:
		r.tables = append(r.tables, r.maker.Table(0, 0))
		return r.tables[len(r.tables)-1], nil
	case tagSameTable:
		if number := r.Uint(); number < uint64(len(r.tables)) {
			r.binds = r.binds || number == mainTable
			return r.tables[number], nil
		}
	case tagRef:
		saved, err := wire.Unmarshal[savedRef](r.Bytes())
		ref, badRules := r.maker.Export(saved.Name, saved.Node).With(actor.Rules{
			Unversioned: saved.Unversioned, Compatible: saved.Compatible, TTL: saved.TTL, Durable: saved.Durable,
		})
		return r.maker.Ref(ref), cmp.Or(err, badRules)
	case tagVersion:
		version, err := crdt.ParseVersion(r.Text())
		return r.maker.Version(version), err
	case tagShared:
		return shared(r.maker, r.Text())
	case tagNull:
		return r.maker.Null(), nil
	case tagGap:
		r.binds = true
		return newUserdata(gap{}), nil
	case tagClassValue:
		name, err := r.className()
		return newUserdata(className(name)), err
	}
	return nil, wire.ErrMalformed
}
