package engine

import lua "github.com/yuin/gopher-lua"

func (v value) isText() bool { return v.isString() || v.isNumber() }

// concat joins the registers first to last from the right, overwriting them.
func (t *thread) concat(base, first, last int) value {
	for last > first {
		start := last + 1
		for start > first && t.stack[base+start-1].isText() {
			start--
		}
		if start < last {
			t.stack[base+start], last = t.join(t.stack[base+start:base+last+1], ""), start
			continue
		}
		left, right := t.stack[base+last-1], t.stack[base+last]
		handler := t.m.eitherMetamethod(left, right, keyConcat)
		if handler.isNil() {
			if left.isText() {
				t.typeFault("concatenate", right, last)
			}
			t.typeFault("concatenate", left, last-1)
		}
		last--
		t.put(base+last, t.apply(handler, left, right))
	}
	return t.stack[base+first]
}

// join takes strings and numbers.
func (t *thread) join(parts []value, separator string) value {
	const longestNumber, mostKept = 24, 1024
	m, size, numbers := t.m, int64(len(separator))*int64(max(len(parts)-1, 0)), int64(0)
	for _, v := range parts {
		if v.isString() {
			size += int64(len(v.text()))
		} else {
			numbers++
		}
	}
	m.CheckSize(&t.L, size+numbers)
	var text []byte
	short := size+numbers*longestNumber <= mostKept
	if !short {
		text = make([]byte, 0, size+min(numbers*longestNumber, size/4+numbers*4))
	} else if text = m.scratch[:0]; text == nil {
		m.scratch = make([]byte, 0, mostKept)
		text = m.scratch
	}
	for i, v := range parts {
		m.Poll()
		if i > 0 && separator != "" {
			text = append(text, separator...)
		}
		if v.isString() {
			text = append(text, v.text()...)
		} else {
			text = appendNumber(text, v.number())
		}
	}
	m.CheckSize(&t.L, int64(len(text)))
	if short {
		return copyString(text)
	}
	return ownString(text)
}

// CheckSize raises an error if a string of size bytes is past the limit.
func (m *Machine) CheckSize(L *lua.LState, size int64) {
	if size > int64(m.MaxString) {
		Raisef(L, "string too long: the limit is %d bytes", m.MaxString)
	}
}
