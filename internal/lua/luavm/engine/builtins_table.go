package engine

import "slices"

// items returns the part of a table's array that arguments i and i+1 name.
func items(args []value, i int) ([]value, bool) {
	if !startsWithTable(args, 1) || !args[0].table().native() {
		return nil, false
	}
	tb := args[0].table()
	first, firstOK := optionalInteger(args, i, 1)
	last, lastOK := optionalInteger(args, i+1, tb.length())
	if !firstOK || !lastOK || first < 1 || last < first-1 || last > int(tb.room) {
		return nil, false
	}
	return tb.itemList()[first-1 : last], true
}

func unpack(t *thread, slot int, args []value) int {
	const most = 4096
	list, ok := items(args, 1)
	if !ok || len(list) > most {
		return declined
	}
	t.reserve(slot + len(list))
	return copy(t.stack[slot:], list)
}

func tableConcat(t *thread, slot int, args []value) int {
	list, ok := items(args, 2)
	separator := argument(args, 1)
	if !ok || !separator.isNil() && !separator.isString() || slices.ContainsFunc(list, func(v value) bool { return !v.isText() }) {
		return declined
	}
	if separator.isNil() {
		return t.result(slot, t.join(list, ""))
	}
	return t.result(slot, t.join(list, separator.text()))
}

func tableInsert(t *thread, _ int, args []value) int {
	if !startsWithTable(args, 2) || len(args) > 3 {
		return declined
	}
	tb := args[0].table()
	end := tb.length() + 1
	position, ok := optionalInteger(args[:len(args)-1], 1, end)
	if !ok || len(args) == 3 && args[1].isNil() {
		return declined
	}
	if position < end {
		t.m.shift(tb, end, position)
	}
	t.m.setInt(tb, position, args[len(args)-1])
	return 0
}

func tablePack(t *thread, slot int, args []value) int { return t.result(slot, pack(args).value()) }

func tableRemove(t *thread, slot int, args []value) int {
	if !startsWithTable(args, 1) {
		return declined
	}
	tb := args[0].table()
	last := tb.length()
	position, ok := optionalInteger(args, 1, last)
	if !ok || position < 1 || position > last {
		return declined
	}
	removed := tb.getInt(position)
	t.m.setInt(tb, position, value{})
	t.m.shift(tb, position, last)
	return t.result(slot, removed)
}
