package engine

import "math"

func unary(f func(float64) float64) builtinFunc {
	return func(t *thread, slot int, args []value) int {
		if len(args) == 0 || !args[0].isNumber() {
			return declined
		}
		return t.result(slot, number(f(args[0].number())))
	}
}

func floor(t *thread, slot int, args []value) int {
	if len(args) == 0 || !args[0].isNumber() {
		return declined
	}
	return t.result(slot, number(math.Floor(args[0].number())))
}

func maximum(t *thread, slot int, args []value) int { return extreme(t, slot, args, 1) }
func minimum(t *thread, slot int, args []value) int { return extreme(t, slot, args, -1) }

func extreme(t *thread, slot int, args []value, sign float64) int {
	if len(args) == 0 {
		return declined
	}
	best := args[0]
	for _, v := range args {
		if !v.isNumber() {
			return declined
		}
		if v.number()*sign > best.number()*sign {
			best = v
		}
	}
	return t.result(slot, best)
}
