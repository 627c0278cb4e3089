package engine

// getField is index for the key of an instruction, whose cache it fills.
func (t *thread) getField(object value, in *instruction, operand int) value {
	from := object
	if !object.isTable() {
		from = t.m.metamethod(object, keyIndex)
	}
	if from.isTable() && !from.table().native() {
		if v := from.table().plain().strdict[in.k.text()]; v != nil {
			return valueOf(v)
		}
	}
	for hops := 0; hops < maxIndexChain-1 && from.isTable() && from.table().native(); hops++ {
		tb := from.table()
		if slot := tb.shape.find(in.k); slot >= 0 {
			in.shape, in.jump = tb.shape, int32(slot)
			if v := *tb.fields.plus(slot); !v.isNil() {
				return v
			}
		}
		if from = t.m.metamethod(from, keyIndex); from.isNil() {
			return from
		}
	}
	return t.index(object, in.k, operand)
}

// setField is assign for the key of an instruction, whose cache it fills.
func (t *thread) setField(object value, in *instruction, v value, operand int) {
	if object.isTable() && !object.table().native() && object.table().hasNoMetatable() {
		t.m.announce(object.table(), in.k, v)
		if v.isObject() {
			object.table().set(in.k, v)
		} else {
			object.table().plain().setString(in.k.text(), t.m.public(v))
		}
		return
	}
	if !object.isTable() || !object.table().native() || in.k.n == keyMode.n || !t.m.metamethod(object, keyNewIndex).isNil() && object.table().field(in.k).isNil() {
		t.assign(object, in.k, v, operand)
		return
	}
	tb := object.table()
	if !t.m.unguarded(tb) {
		t.m.announce(tb, in.k, v)
	}
	before := tb.shape
	if before == in.shape && in.grown != nil && !v.isNil() {
		slot := tb.extend(in.grown)
		*tb.fields.plus(slot) = v
		return
	}
	slot := tb.setField(in.k, v, true)
	switch {
	case slot < 0:
	case tb.shape == before || tb.shape.private:
		in.shape, in.grown, in.jump = tb.shape, nil, int32(slot)
	default:
		in.shape, in.grown, in.jump = before, tb.shape, int32(slot)
	}
}
