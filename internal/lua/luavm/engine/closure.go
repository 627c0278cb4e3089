package engine

import lua "github.com/yuin/gopher-lua"

// cell is an upvalue. While its variable is in scope, v points into the stack.
type cell struct {
	v      *value
	closed value
	below  *cell
	index  int
}

func closedCell(v value) *cell {
	c := &cell{closed: v}
	c.v = &c.closed
	return c
}

func (t *thread) cellAt(index int) *cell {
	link := &t.open
	for *link != nil && (*link).index > index {
		link = &(*link).below
	}
	if *link == nil || (*link).index != index {
		*link = &cell{v: &t.stack[index], below: *link, index: index}
	}
	return *link
}

func (t *thread) closeCells(from int) {
	for c := t.open; c != nil && c.index >= from; c = t.open {
		c.closed = *c.v
		c.v, t.open, c.below = &c.closed, c.below, nil
	}
}

// closure makes a function in frame f. Each of the sources names one upvalue.
func (t *thread) closure(f *frame, c *code, sources []uint32) *function {
	var fn *function
	var cells []*cell
	switch n := int(c.proto.NumUpvalues); {
	case n <= 1:
		block := new(struct {
			function
			cells [1]*cell
		})
		fn, cells = &block.function, block.cells[:n]
	case n <= 5:
		block := new(struct {
			function
			cells [5]*cell
		})
		fn, cells = &block.function, block.cells[:n]
	default:
		fn, cells = new(function), make([]*cell, n)
	}
	for i := range cells {
		if source := sources[i]; opcodeOf(source) == lua.OP_MOVE {
			cells[i] = t.cellAt(f.base + argB(source))
		} else {
			cells[i] = f.function().cell(argB(source))
		}
	}
	fn.Env, fn.Proto, fn.code = f.Fn.Env, c.proto, c
	if len(cells) > 0 {
		fn.cells = &cells[0]
	}
	return fn
}

// adopt takes over a Lua function that gopher-lua made.
func (fn *function) adopt() {
	if fn.code != nil {
		return
	}
	cells := make([]*cell, fn.Proto.NumUpvalues)
	for i, upvalue := range fn.public().Upvalues {
		cells[i] = closedCell(value{})
		if upvalue != nil {
			cells[i].closed = valueOf(upvalue.Value())
		}
	}
	fn.public().Upvalues, fn.code = nil, newCode(fn.Proto)
	if len(cells) > 0 {
		fn.cells = &cells[0]
	}
}

// Upvalues returns how many upvalues fn has that Lua can see.
func Upvalues(fn *lua.LFunction) int {
	if fn.IsG {
		return 0
	}
	return int(fn.Proto.NumUpvalues)
}

// Upvalue returns one of them, counted from 0.
func Upvalue(fn *lua.LFunction, i int) (name string, v lua.LValue) {
	functionOf(fn).adopt()
	return fn.Proto.DbgUpvalues[i], functionOf(fn).upvalues()[i].v.public()
}

// SetUpvalue assigns one of them.
func SetUpvalue(fn *lua.LFunction, i int, v lua.LValue) {
	functionOf(fn).adopt()
	*functionOf(fn).upvalues()[i].v = valueOf(v)
}
