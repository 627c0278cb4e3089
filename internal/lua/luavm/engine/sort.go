package engine

import lua "github.com/yuin/gopher-lua"

// Sort is table.sort; less may be nil. It works on a copy, so a comparator may fail,
// wait, contradict itself or change the table without harm.
func Sort(L *lua.LState, tb *lua.LTable, less *lua.LFunction) {
	s, list := sorter{t: threadOf(L), fn: functionOf(less)}, tableOf(tb)
	items := make([]value, list.length())
	for i := range items {
		items[i] = list.getInt(i + 1)
	}
	s.scratch = make([]value, len(items)/2)
	s.sort(items)
	for i, v := range items {
		s.t.m.setInt(list, i+1, v)
	}
}

type sorter struct {
	t       *thread
	fn      *function
	scratch []value
}

func (s *sorter) less(a, b value) bool {
	switch {
	case s.fn != nil:
		return s.t.apply(s.fn.value(), a, b).truth()
	case a.isNumber() && b.isNumber():
		return a.number() < b.number()
	}
	return s.t.compare(lua.OP_LT, a, b)
}

// sort is a merge sort: stable, and with fewer comparisons than package sort makes.
func (s *sorter) sort(items []value) {
	middle := len(items) / 2
	if middle == 0 {
		return
	}
	s.sort(items[:middle])
	s.sort(items[middle:])
	s.t.m.Poll()
	left, right := s.scratch[:copy(s.scratch, items[:middle])], items[middle:]
	for i := 0; len(left) > 0; i++ {
		if len(right) > 0 && s.less(right[0], left[0]) {
			items[i], right = right[0], right[1:]
		} else {
			items[i], left = left[0], left[1:]
		}
	}
}
