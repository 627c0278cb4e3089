package stdlib

import (
	"fmt"
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// newBit makes LuaJIT's bit module, whose results are signed 32-bit numbers.
func newBit(m *engine.Machine) *lua.LTable {
	result := func(L *lua.LState, x uint32) int { return push(L, integer(m, int(int32(x)))) }
	unary := func(f func(uint32) uint32) lua.LGFunction {
		return func(L *lua.LState) int { return result(L, f(checkBits(L, 1))) }
	}
	fold := func(f func(x, y uint32) uint32) lua.LGFunction {
		return func(L *lua.LState) int {
			x := checkBits(L, 1)
			for i, top := 2, L.GetTop(); i <= top; i++ {
				x = f(x, checkBits(L, i))
			}
			return result(L, x)
		}
	}
	shift := func(f func(x uint32, n int) uint32) lua.LGFunction {
		return func(L *lua.LState) int { return result(L, f(checkBits(L, 1), int(checkBits(L, 2)&31))) }
	}
	list := functions{
		{"tobit", unary(func(x uint32) uint32 { return x })},
		{"bnot", unary(func(x uint32) uint32 { return ^x })},
		{"bswap", unary(bits.ReverseBytes32)},
		{"band", fold(func(x, y uint32) uint32 { return x & y })},
		{"bor", fold(func(x, y uint32) uint32 { return x | y })},
		{"bxor", fold(func(x, y uint32) uint32 { return x ^ y })},
		{"lshift", shift(func(x uint32, n int) uint32 { return x << n })},
		{"rshift", shift(func(x uint32, n int) uint32 { return x >> n })},
		{"arshift", shift(func(x uint32, n int) uint32 { return uint32(int32(x) >> n) })},
		{"rol", shift(bits.RotateLeft32)},
		{"ror", shift(func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) })},
		{"tohex", toHex},
	}
	return fill(m, engine.NewTable(0, len(list)), list)
}

// checkBits rounds a number and keeps its low 32 bits. Adding 2^52 + 2^51 moves
// them to the end of the mantissa, the same on every processor.
func checkBits(L *lua.LState, n int) uint32 {
	f := checkNumber(L, n)
	if math.IsNaN(f) {
		return 0
	}
	return uint32(math.Float64bits(f + (1<<52 + 1<<51)))
}

// toHex writes at most 254 digits, as LuaJIT does.
func toHex(L *lua.LState) int {
	x, digits, layout := checkBits(L, 1), optInt(L, 2, 8), "%0254x"
	if digits < 0 {
		digits, layout = -digits, "%0254X"
	}
	return push(L, lua.LString(fmt.Sprintf(layout, x)[254-min(digits, 254):]))
}
