package engine

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

// dispatch runs instructions until one needs step, or until a frame returns to Go, which it reports.
//
// It is one function that calls none, so that its variables stay in the processor's registers. Whatever
// it uses must be small enough to be inlined into a large function. Each case either
// finishes its instruction and continues, or changes nothing and breaks.
func (t *thread) dispatch() (returned bool) {
	f := t.frame()
	in, r := f.ip, t.slot(f.base)
	for {
		var x float64    // for setNumber
		var tb *table    // for getField and setField
		var key value    // for find
		var field *value // for found
		var v value      // for setIndex
		var holds bool   // for branch
		switch in.op {
		case opMove:
			*r.at(in.a) = *r.at(in.b)
			in = in.next()
			continue
		case opMove2:
			*r.at(in.a) = *r.at(in.b)
			*r.at(in.a).plus(1) = *r.at(in.c)
			in = in.next()
			continue
		case opConstant:
			*r.at(in.a) = in.k
			in = in.next()
			continue
		case opNils:
			for a := in.a; a <= in.b; a += register(valueSize) {
				*r.at(a) = value{}
			}
			in = in.next()
			continue
		case opGetUpvalue:
			*r.at(in.a) = *f.function().cell(int(in.b)).v
			in = in.next()
			continue
		case opSetUpvalue:
			*f.function().cell(int(in.b)).v = *r.at(in.a)
			in = in.next()
			continue
		case opClose:
			for c := t.open; c != nil && c.index >= f.base+in.a.index(); c = t.open {
				c.closed = *c.v
				c.v, t.open, c.below = &c.closed, c.below, nil
			}
			in = in.next()
			continue

		case opGetGlobal:
			tb = tableOf(f.Fn.Env)
			goto getField
		case opGetField:
			if !r.at(in.b).isTable() {
				break
			}
			tb = r.at(in.b).table()
			if tb.shape == in.shape && !tb.fields.plus(in.slot()).isNil() {
				*r.at(in.a) = *tb.fields.plus(in.slot())
				in = in.next()
				continue
			}
			goto getField
		case opMethod:
			object := *r.at(in.b)
			*r.at(in.a).plus(1) = object
			if object.isTable() {
				tb = object.table()
				goto getField
			}
			if tb = t.m.typeMetatables[lua.LTString]; object.isString() && tb != nil {
				goto inherit
			}
		case opGetItem:
			if !r.at(in.b).isTable() {
				break
			}
			if tb := r.at(in.b).table(); tb.native() && uint32(in.jump) < tb.room && !tb.items.plus(in.slot()).isNil() {
				*r.at(in.a) = *tb.items.plus(in.slot())
				in = in.next()
				continue
			}
		case opGetIndex:
			if !r.at(in.b).isTable() || !r.at(in.b).table().native() {
				break
			}
			tb, key = r.at(in.b).table(), *r.at(in.c)
			if i := int(key.number()); !key.isNumber() || float64(i) != key.number() || i == 0 {
				goto find
			} else if uint(i-1) < uint(tb.room) {
				if item := *tb.items.plus(i - 1); !item.isNil() || tb.hasNoMetatable() {
					*r.at(in.a) = item
					in = in.next()
					continue
				}
			}
		case opSetGlobal:
			tb = tableOf(f.Fn.Env)
			goto setField
		case opSetField:
			if r.at(in.a).isTable() {
				tb = r.at(in.a).table()
				goto setField
			}
		case opSetIndex:
			v = *r.at(in.c)
			goto setIndex
		case opSetIndexK:
			v = in.k
			goto setIndex
		case opLength:
			object := r.at(in.b)
			if object.isString() {
				x = float64(len(object.text()))
				goto setNumber
			}
			if !object.isTable() || !object.table().native() {
				break
			}
			tb := object.table()
			n := int(tb.count)
			if n > 0 && tb.items.plus(n-1).isNil() {
				break
			}
			if tb.count < tb.room && tb.items.plus(n).isNil() || tb.count == tb.room && !tb.shape.private && n < MaxArrayIndex-1 {
				x = float64(n)
				goto setNumber
			}

		case opAdd:
			if b, c := r.at(in.b), r.at(in.c); b.isNumber() && c.isNumber() {
				x = b.number() + c.number()
				goto setNumber
			}
		case opSub:
			if b, c := r.at(in.b), r.at(in.c); b.isNumber() && c.isNumber() {
				x = b.number() - c.number()
				goto setNumber
			}
		case opMul:
			if b, c := r.at(in.b), r.at(in.c); b.isNumber() && c.isNumber() {
				x = b.number() * c.number()
				goto setNumber
			}
		case opDiv:
			if b, c := r.at(in.b), r.at(in.c); b.isNumber() && c.isNumber() {
				x = b.number() / c.number()
				goto setNumber
			}
		case opMod:
			if b, c := r.at(in.b), r.at(in.c); b.isNumber() && c.isNumber() {
				q := b.number() / c.number()
				if q > 0 && q < 1<<53 {
					x = b.number() - float64(float64(int64(q))*c.number())
					goto setNumber
				}
			}
		case opAddK:
			if b := r.at(in.b); b.isNumber() {
				x = b.number() + in.k.number()
				goto setNumber
			}
		case opSubK:
			if b := r.at(in.b); b.isNumber() {
				x = b.number() - in.k.number()
				goto setNumber
			}
		case opMulK:
			if b := r.at(in.b); b.isNumber() {
				x = b.number() * in.k.number()
				goto setNumber
			}
		case opDivK:
			if b := r.at(in.b); b.isNumber() {
				x = b.number() / in.k.number()
				goto setNumber
			}
		case opModK:
			if b := r.at(in.b); b.isNumber() {
				q := b.number() / in.k.number()
				if q > 0 && q < 1<<53 {
					x = b.number() - float64(float64(int64(q))*in.k.number())
					goto setNumber
				}
			}
		case opKSub:
			if b := r.at(in.b); b.isNumber() {
				x = in.k.number() - b.number()
				goto setNumber
			}
		case opKDiv:
			if b := r.at(in.b); b.isNumber() {
				x = in.k.number() / b.number()
				goto setNumber
			}
		case opSquare:
			if b := r.at(in.b); b.isNumber() {
				x = b.number() * b.number()
				goto setNumber
			}
		case opNegate:
			if b := r.at(in.b); b.isNumber() {
				x = -b.number()
				goto setNumber
			}
		case opNot:
			if r.at(in.b).truth() {
				*r.at(in.a) = falseValue()
			} else {
				*r.at(in.a) = trueValue()
			}
			in = in.next()
			continue

		case opJump:
			in = in.target()
			continue
		case opLoop:
			if t.m.attention.Load() == 0 {
				in = in.target()
				continue
			}
		case opTest:
			holds = r.at(in.b).truth()
			goto branch
		case opIsK:
			holds = r.at(in.b).p == in.k.p
			goto branch
		case opEqual:
			b, c := *r.at(in.b), *r.at(in.c)
			if b.isNumber() && c.isNumber() {
				holds = b.number() == c.number()
				goto branch
			}
			holds = b.p == c.p
			if holds || b.n>>32 != c.n>>32 || b.isString() && b.n != c.n || b.isBoolean() || b.isTable() && b.table().hasNoMetatable() {
				goto branch
			}
		case opEqualNumber:
			holds = r.at(in.b).number() == in.k.number() // any other value is a NaN, or nil
			if !r.at(in.b).isNil() {
				goto branch
			}
		case opEqualString:
			holds = r.at(in.b).p == in.k.p
			if holds || r.at(in.b).n != in.k.n {
				goto branch
			}
		case opLess:
			if b, c := r.at(in.b), r.at(in.c); b.isNumber() && c.isNumber() {
				holds = b.number() < c.number()
				goto branch
			}
		case opLessEqual:
			if b, c := r.at(in.b), r.at(in.c); b.isNumber() && c.isNumber() {
				holds = b.number() <= c.number()
				goto branch
			}
		case opLessK:
			if b := r.at(in.b); b.isNumber() {
				holds = b.number() < in.k.number()
				goto branch
			}
		case opLessEqualK:
			if b := r.at(in.b); b.isNumber() {
				holds = b.number() <= in.k.number()
				goto branch
			}
		case opGreaterK:
			if b := r.at(in.b); b.isNumber() {
				holds = b.number() > in.k.number()
				goto branch
			}
		case opGreaterEqualK:
			if b := r.at(in.b); b.isNumber() {
				holds = b.number() >= in.k.number()
				goto branch
			}

		case opForPrepare:
			a := r.at(in.a)
			if !a.isNumber() || !a.plus(1).isNumber() || !a.plus(2).isNumber() {
				break
			}
			limit, step := a.plus(1).number(), a.plus(2).number()
			if i := a.number() - step + step; step > 0 && i <= limit || step <= 0 && i >= limit { // rounded as Lua 5.1 does
				a.n = math.Float64bits(i)
				*a.plus(3) = *a
				in = in.next()
			} else {
				in = in.target()
			}
			continue
		case opForLoop:
			a := r.at(in.a)
			limit, step := a.plus(1).number(), a.plus(2).number()
			if i := a.number() + step; step > 0 && i <= limit || step <= 0 && i >= limit {
				if t.m.attention.Load() != 0 {
					break
				}
				a.n, a.plus(3).n = math.Float64bits(i), math.Float64bits(i)
				if !a.plus(3).isNumber() {
					a.plus(3).markNumber()
				}
				in = in.target()
			} else {
				in = in.next()
			}
			continue
		case opIterate:
			a := r.at(in.a)
			if !a.isFunction() || !a.plus(1).isTable() || in.b > 2 || t.m.attention.Load() != 0 {
				break
			}
			kind, tb, key := a.function().builtin, a.plus(1).table(), a.plus(2)
			if kind != builtinNext && kind != builtinNextIndex || !tb.native() {
				break
			}
			if i := int(key.number()); key.isNumber() && uint(i) < uint(tb.room) && float64(i) == key.number() && (i > 0 || kind == builtinNextIndex) {
				if item := *tb.items.plus(i); !item.isNil() {
					key.n = math.Float64bits(float64(i + 1))
					*a.plus(3), *a.plus(4) = *key, item
					in = in.target()
					continue
				} else if kind == builtinNextIndex {
					in = in.next().next()
					continue
				}
			}
			// The lower half of the table's register remembers the slot after the last key.
			if slot, keys := uint(uint32(a.plus(1).n)), tb.shape.keys; kind == builtinNext && slot-1 < uint(len(keys)) && keys[slot-1].p == key.p && keys[slot-1].n == key.n {
				if slot == uint(len(keys)) {
					in = in.next().next()
					continue
				}
				if field := *tb.fields.plus(int(slot)); !field.isNil() {
					a.plus(1).n++
					*key, *a.plus(3), *a.plus(4) = keys[slot], keys[slot], field
					in = in.target()
					continue
				}
			}
		case opIterated:
			if a := r.at(in.a); a.plus(3).isNil() {
				in = in.next()
			} else {
				*a.plus(2) = *a.plus(3)
				in = in.target()
			}
			continue

		case opCall:
			a, callee := r.at(in.a), f.above
			if !a.isFunction() || a.function().IsG || a.function().code == nil || callee == nil {
				break
			}
			c, base, nargs := a.function().code, f.base+in.a.index()+1, in.count()
			if base+c.quickSize > t.used || t.m.attention.Load() != 0 {
				break
			}
			if nargs < 0 {
				nargs = t.top - base
			}
			for r = a.plus(1); nargs < c.params; nargs++ {
				*r.plus(nargs) = value{}
			}
			f.Pc, callee.NRet, callee.TailCall = int(in.pc), in.slot(), 0
			callee.base, callee.results, callee.toGo = base, base-1, false
			f.ip, callee.Fn = in.next(), a.function().public()
			t.setFrame(callee)
			f, in = callee, c.start
			continue
		case opTailCall:
			a, nargs := r.at(in.a), in.count()
			if !a.isFunction() || a.function().IsG || a.function().code == nil || nargs < 0 {
				break
			}
			c := a.function().code
			if f.results+1+c.quickSize > t.used || t.m.attention.Load() != 0 {
				break
			}
			f.Fn, f.base, f.TailCall = a.function().public(), f.results+1, (f.TailCall+1)&maxTailCalls
			r = t.slot(f.base)
			for i := range c.params {
				if i < nargs {
					*r.plus(i) = *a.plus(i + 1)
				} else {
					*r.plus(i) = value{}
				}
			}
			in = c.start
			continue
		case opVarargs:
			n, wanted := f.NArgs, in.count()
			if wanted < 0 {
				wanted = n
				if f.base+in.a.index()+n+stackSlack > t.used {
					break
				}
				t.top = f.base + in.a.index() + n
			}
			for i := range wanted {
				if i < n {
					*r.at(in.a).plus(i) = *r.plus(i - n)
				} else {
					*r.at(in.a).plus(i) = value{}
				}
			}
			in = in.next()
			continue
		case opReturnOne:
			*t.slot(f.results) = *r.at(in.a)
			t.top = f.results + 1
			goto leave
		case opReturn:
			n := in.count()
			if n < 0 {
				n = t.top - f.base - in.a.index()
			}
			for i := range n {
				*t.slot(f.results + i) = *r.at(in.a).plus(i)
			}
			t.top = f.results + n
			goto leave
		}
		f.ip, f.Pc = in, int(in.pc)
		return false

	setNumber:
		r.at(in.a).n = math.Float64bits(x)
		if !r.at(in.a).isNumber() {
			r.at(in.a).markNumber()
		}
		in = in.next()
		continue

	branch:
		if holds == in.when {
			in = in.target()
		} else {
			in = in.next()
		}
		continue

	leave:
		for i := t.top; i < f.results+f.NRet; i++ {
			*t.slot(i) = value{}
		}
		t.setFrame(f.parent())
		if f.toGo {
			return true
		}
		f = f.parent()
		in, r = f.ip, t.slot(f.base)
		continue

	getField:
		// The cache is of the table that has the key, which may be any number of classes up.
		if tb.shape == in.shape {
			if v = *tb.fields.plus(in.slot()); !v.isNil() {
				*r.at(in.a) = v
				in = in.next()
				continue
			}
		} else if !tb.native() || tb.shape.mayHave(in.k) {
			goto stuck
		}
		if tb.hasNoMetatable() {
			*r.at(in.a) = value{}
			in = in.next()
			continue
		}
		tb = tb.knownMetatable()
	inherit:
		if tb.native() && tb.shape.indexSlot >= 0 && t.hops < maxHops {
			if class := tb.fields.plus(int(tb.shape.indexSlot)); class.isTable() {
				tb = class.table()
				t.hops++
				goto getField
			}
		}
		goto stuck

	setField:
		if tb.shape != in.shape || tb.flags&t.m.guard != 0 {
			goto stuck
		}
		if v = *r.at(in.c); in.grown == nil {
			if tb.fields.plus(in.slot()).isNil() && (tb.shape.private || !tb.hasNoMetatable()) {
				goto stuck
			}
		} else if v.isNil() || in.slot() >= tb.fieldRoom() {
			goto stuck
		} else if !tb.hasNoMetatable() && (!tb.knownMetatable().native() || tb.knownMetatable().shape.events&hasNewIndex != 0) {
			goto stuck
		} else {
			tb.shape = in.grown
		}
		*tb.fields.plus(in.slot()) = v
		in = in.next()
		continue

	setIndex:
		if !r.at(in.a).isTable() {
			goto stuck
		}
		if tb, key = r.at(in.a).table(), *r.at(in.b); !tb.native() || tb.flags&t.m.guard != 0 {
			goto stuck
		}
		if i := int(key.number()); key.isNumber() && float64(i) == key.number() && i != 0 {
			if uint(i-1) >= uint(tb.room) {
				goto stuck
			}
			item := tb.items.plus(i - 1)
			if item.isNil() {
				if !tb.hasNoMetatable() || tb.flags&flagHinted != 0 {
					goto stuck
				}
				if uint32(i-1) == tb.count && !v.isNil() {
					tb.count++
				}
			} else if v.isNil() && uint32(i) == tb.count {
				tb.count--
			}
			*item = v
			in = in.next()
			continue
		}
		if v.isNil() || tb.flags&flagMeta != 0 {
			goto stuck
		}

	find:
		// Only a key that is the very one in the shape is found here, and in a large dictionary only a string.
		if !tb.shape.private || len(tb.shape.dictionary().index) == 0 {
			for slot, k := range tb.shape.keys {
				if k.p == key.p && k.n == key.n {
					field = tb.fields.plus(slot)
					goto found
				}
			}
		} else if index := tb.shape.dictionary().index; key.isString() {
			mask := uint32(len(index) - 1)
			for i := uint32(key.n); at(index, i&mask) != 0; i++ {
				if entry := at(index, i&mask); (entry^uint32(key.n))&^mask == 0 {
					if slot := int(entry&mask) - 1; first(tb.shape.keys).plus(slot).p == key.p {
						field = tb.fields.plus(slot)
						goto found
					}
					break
				}
			}
		}
		goto stuck
	found:
		if !field.isNil() {
			if in.op == opGetIndex {
				*r.at(in.a) = *field
			} else {
				*field = v
			}
			in = in.next()
			continue
		}
	stuck:
		f.ip, f.Pc = in, int(in.pc)
		return false
	}
}
