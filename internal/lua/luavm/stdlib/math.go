package stdlib

import (
	"math"
	"math/rand/v2"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

type mathLib struct {
	m    *engine.Machine
	seed rand.PCG
}

func openMath(m *engine.Machine) {
	lib := &mathLib{m: m}
	unary := func(f func(float64) float64) lua.LGFunction {
		return func(L *lua.LState) int { return push(L, float(lib.m, f(checkNumber(L, 1)))) }
	}
	binary := func(f func(x, y float64) float64) lua.LGFunction {
		return func(L *lua.LState) int { return push(L, float(lib.m, f(checkNumber(L, 1), checkNumber(L, 2)))) }
	}
	const degree = float64(math.Pi) / 180
	lib.seed.Seed(rand.Uint64(), rand.Uint64())
	tb := module(lib.m, "math", functions{
		{"abs", unary(math.Abs)}, {"acos", unary(math.Acos)}, {"asin", unary(math.Asin)},
		{"atan", unary(math.Atan)}, {"atan2", binary(math.Atan2)}, {"ceil", unary(math.Ceil)},
		{"cos", unary(math.Cos)}, {"cosh", unary(math.Cosh)}, {"exp", unary(math.Exp)},
		{"floor", unary(math.Floor)}, {"fmod", binary(fmod)}, {"mod", binary(fmod)},
		{"log", lib.log}, {"log10", unary(func(x float64) float64 { return logarithm(x, 10) })}, {"pow", binary(engine.Pow)},
		{"sin", unary(math.Sin)}, {"sinh", unary(math.Sinh)}, {"sqrt", unary(math.Sqrt)},
		{"tan", unary(math.Tan)}, {"tanh", unary(math.Tanh)},
		{"deg", unary(func(x float64) float64 { return x / degree })},
		{"rad", unary(func(x float64) float64 { return x * degree })},
		{"max", lib.extreme(1)}, {"min", lib.extreme(-1)},
		{"frexp", frexp}, {"ldexp", ldexp}, {"modf", modf},
		{"random", lib.random}, {"randomseed", lib.randomSeed},
	})
	setField(tb, "pi", lua.LNumber(math.Pi))
	setField(tb, "huge", lua.LNumber(math.Inf(1)))
}

// fmod is math.Mod, which is slow, with a short cut for whole numbers.
func fmod(x, y float64) float64 {
	const largest = 1 << 53
	if x == math.Trunc(x) && y == math.Trunc(y) && y != 0 && math.Abs(x) <= largest && math.Abs(y) <= largest {
		return math.Copysign(float64(int64(x)%int64(y)), x)
	}
	return math.Mod(x, y)
}

func (lib *mathLib) log(L *lua.LState) int {
	x := checkNumber(L, 1)
	if L.Get(2) == lua.LNil {
		return push(L, float(lib.m, math.Log(x)))
	}
	return push(L, float(lib.m, logarithm(x, checkNumber(L, 2))))
}

// logarithm is exact for powers of the base, which programs use to count digits.
func logarithm(x, base float64) float64 {
	y := math.Log(x) / math.Log(base)
	if whole := math.Round(y); engine.Pow(base, whole) == x {
		return whole
	}
	return y
}

func (lib *mathLib) extreme(sign float64) lua.LGFunction {
	return func(L *lua.LState) int {
		best := checkNumber(L, 1)
		for i, top := 2, L.GetTop(); i <= top; i++ {
			if x := checkNumber(L, i); x*sign > best*sign {
				best = x
			}
		}
		return push(L, float(lib.m, best))
	}
}

func frexp(L *lua.LState) int {
	fraction, exponent := math.Frexp(checkNumber(L, 1))
	return push(L, lua.LNumber(fraction), lua.LNumber(exponent))
}

func ldexp(L *lua.LState) int {
	return push(L, lua.LNumber(math.Ldexp(checkNumber(L, 1), checkInt(L, 2))))
}

func modf(L *lua.LState) int {
	x := checkNumber(L, 1)
	whole, fraction := math.Modf(x)
	if math.IsInf(x, 0) {
		fraction = math.Copysign(0, x)
	}
	return push(L, lua.LNumber(whole), lua.LNumber(fraction))
}

func (lib *mathLib) random(L *lua.LState) int {
	const largest = 1 << 53
	generator, args := rand.New(&lib.seed), L.GetTop()
	if args == 0 {
		return push(L, float(lib.m, generator.Float64()))
	}
	if args > 2 {
		fail(L, "wrong number of arguments")
	}
	low := 1.0
	if args == 2 {
		low = math.Trunc(checkNumber(L, 1))
	}
	high := math.Trunc(checkNumber(L, args))
	if !(low <= high) {
		argError(L, args, "interval is empty")
	}
	if low < -largest || high > largest {
		argError(L, args, "interval is too large")
	}
	return push(L, float(lib.m, float64(int64(low)+generator.Int64N(int64(high)-int64(low)+1))))
}

func (lib *mathLib) randomSeed(L *lua.LState) int {
	lib.seed.Seed(math.Float64bits(checkNumber(L, 1)), 0)
	return 0
}
