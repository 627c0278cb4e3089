package engine

import lua "github.com/yuin/gopher-lua"

// enter does the commonest call more quickly than gopher-lua: a Lua function
// without varargs, whose frame and registers fit. It returns nil for any other.
func (s *state) enter(fn *lua.LFunction, caller *frame, inst uint32) *frame {
	reg, stack, p := s.reg, s.frames(), fn.Proto
	base := caller.LocalBase + argA(inst)
	top, nargs := base+1+int(p.NumUsedRegisters), argB(inst)-1
	if p.IsVarArg != 0 || nargs < int(p.NumParameters) || top > len(reg.array) || stack.segSp == lua.FramesPerSegment {
		return nil
	}
	f := &stack.segments[stack.segIdx][stack.segSp]
	stack.segSp++
	f.Idx, f.Fn, f.Parent, f.Pc, f.TailCall = caller.Idx+1, fn, caller, 0, 0
	f.Base, f.LocalBase, f.ReturnBase, f.NArgs, f.NRet = base, base+1, base, nargs, argC(inst)-1
	reg.top, s.currentFrame = base+1+nargs, f
	return f
}

// leave does the commonest return: one value to a Lua caller, with no upvalues
// to close. It reports false for any other.
func (s *state) leave(f *frame, inst uint32) bool {
	reg, stack := s.reg, s.frames()
	if argB(inst) != 2 || f.NRet != 1 || stack.segSp == 0 {
		return false
	}
	for uv := s.uvcache; uv != nil; uv = uv.next {
		if uv.index >= f.LocalBase {
			return false
		}
	}
	reg.array[f.ReturnBase] = reg.array[f.LocalBase+argA(inst)]
	clear(reg.array[f.ReturnBase+1 : reg.top])
	reg.top, s.currentFrame = f.ReturnBase+1, f.Parent
	stack.segSp--
	return true
}

// finishGoCall moves the top n values to where f's caller wants them, and pops f.
func (s *state) finishGoCall(f *frame, n int) {
	reg := s.reg
	if n < 0 {
		Throw(lua.LString("attempt to yield from a Go function"))
	}
	end := f.ReturnBase + copy(reg.array[f.ReturnBase:], reg.array[reg.top-n:reg.top])
	clear(reg.array[end:reg.top])
	reg.top, s.currentFrame = end, f.Parent // L.Call pads or cuts the results
	if stack := s.frames(); stack.segSp > 0 {
		stack.segSp--
	} else {
		stack.segments[stack.segIdx] = nil
		stack.segIdx, stack.segSp = stack.segIdx-1, lua.FramesPerSegment-1
	}
}
