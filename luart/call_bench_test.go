//go:build unix

package luart

import (
	"context"
	"sync"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	lua "github.com/yuin/gopher-lua"
)

// benchRules runs on both sides.
const benchRules = `
local rules = {}
function rules:price(order)
	local total = order.quantity * order.price
	if order.member and order.country == "BE" then total = total * 0.75 end
	return { total = total, discounted = total < order.quantity * order.price }
end
function rules:sum(name, count)
	local sum = 0
	if name == "add" then
		for i = 1, count do sum = m.add(sum, 1) end
	else
		for i = 1, count do sum = m.scale(sum, 1, true) end
	end
	return sum
end
`

type benchOrder struct {
	Country  string  `json:"country"`
	Quantity int     `json:"quantity"`
	Price    float64 `json:"price"`
	Member   bool    `json:"member"`
}

type benchQuote struct {
	Total      float64 `json:"total"`
	Discounted bool    `json:"discounted"`
}

func benchAdd(a, b int) int { return a + b }

func benchScale(a float64, b int, _ bool) float64 { return a + float64(b) }

// benchSide is one way to run benchRules.
type benchSide interface {
	price(context.Context, benchOrder) (benchQuote, error)
	sum(name string, count int) (int, error)
}

type nodeSide struct{ node *Node }

func newNodeSide(b testing.TB) benchSide {
	n := must(Start(context.Background(), Config{
		Local: true, TurnLimit: time.Hour, Modules: map[string]Module{"m": Functions{"add": benchAdd, "scale": benchScale}},
		App: fstest.MapFS{"app.lua": {Data: []byte(`local luat = require "luat" local m = luat.host "m"` + benchRules +
			`return { version = "1.0.0", init = function() luat.export("rules", rules) end }`)}},
	}))
	b.Cleanup(func() { _ = n.Close() })
	return nodeSide{n}
}

func (s nodeSide) price(ctx context.Context, order benchOrder) (benchQuote, error) {
	return Call[benchQuote](ctx, s.node, "rules.price", order)
}

func (s nodeSide) sum(name string, count int) (int, error) {
	return Call[int](context.Background(), s.node, "rules.sum", name, count)
}

// stockSide is a plain gopher-lua state behind a mutex, with conversions written by hand.
type stockSide struct {
	mu             sync.Mutex
	L              *lua.LState
	rules          *lua.LTable
	priceFn, sumFn lua.LValue
}

func newStockSide(b testing.TB) benchSide {
	L := lua.NewState()
	b.Cleanup(L.Close)
	L.Push(must(L.LoadString("local m = ... " + benchRules + " return rules")))
	L.Push(L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{
		"add": func(L *lua.LState) int { L.Push(lua.LNumber(benchAdd(L.CheckInt(1), L.CheckInt(2)))); return 1 },
		"scale": func(L *lua.LState) int {
			L.Push(lua.LNumber(benchScale(float64(L.CheckNumber(1)), L.CheckInt(2), L.CheckBool(3))))
			return 1
		},
	}))
	L.Call(1, 1)
	rules := L.CheckTable(1)
	return &stockSide{L: L, rules: rules, priceFn: rules.RawGetString("price"), sumFn: rules.RawGetString("sum")}
}

func (s *stockSide) price(_ context.Context, order benchOrder) (benchQuote, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.L.CreateTable(0, 4)
	t.RawSetString("country", lua.LString(order.Country))
	t.RawSetString("quantity", lua.LNumber(order.Quantity))
	t.RawSetString("price", lua.LNumber(order.Price))
	t.RawSetString("member", lua.LBool(order.Member))
	if err := s.L.CallByParam(lua.P{Fn: s.priceFn, NRet: 1, Protect: true}, s.rules, t); err != nil {
		return benchQuote{}, err
	}
	defer s.L.Pop(1)
	result := s.L.CheckTable(-1)
	return benchQuote{float64(lua.LVAsNumber(result.RawGetString("total"))), lua.LVAsBool(result.RawGetString("discounted"))}, nil
}

func (s *stockSide) sum(name string, count int) (int, error) {
	if err := s.L.CallByParam(lua.P{Fn: s.sumFn, NRet: 1, Protect: true}, s.rules, lua.LString(name), lua.LNumber(count)); err != nil {
		return 0, err
	}
	defer s.L.Pop(1)
	return s.L.CheckInt(-1), nil
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func priceFrom(callers int) func(*testing.B, benchSide) {
	return func(b *testing.B, side benchSide) {
		var all sync.WaitGroup
		for caller := range callers {
			all.Go(func() {
				// Like that of an HTTP request, it can end.
				ctx, cancel := context.WithCancel(context.Background())
				defer cancel()
				for i := caller; i < b.N; i += callers {
					if quote, err := side.price(ctx, benchOrder{"BE", 4, 2.5, true}); err != nil || quote != (benchQuote{7.5, true}) {
						b.Errorf("got %v, %v", quote, err)
						return
					}
				}
			})
		}
		all.Wait()
	}
}

func sumWith(function string) func(*testing.B, benchSide) {
	return func(b *testing.B, side benchSide) {
		if sum, err := side.sum(function, b.N); err != nil || sum != b.N {
			b.Errorf("got %v, %v", sum, err)
		}
	}
}

// BenchmarkEmbedding gives the figures of the bench's workload "embed".
func BenchmarkEmbedding(b *testing.B) {
	for _, load := range []struct {
		name string
		run  func(*testing.B, benchSide)
	}{{"one", priceFrom(1)}, {"many", priceFrom(64)}, {"function", sumWith("add")}, {"reflected", sumWith("scale")}} {
		for _, side := range []struct {
			name string
			open func(testing.TB) benchSide
		}{{"ours", newNodeSide}, {"stock", newStockSide}} {
			b.Run(load.name+"/"+side.name, func(b *testing.B) {
				opened := side.open(b)
				b.ReportAllocs()
				b.ResetTimer()
				began := cpuTime()
				load.run(b, opened)
				b.ReportMetric(float64(cpuTime()-began)/float64(b.N), "cpu-ns/op")
			})
		}
	}
}

func TestACallToAGoFunctionOfNumbersDoesNotAllocate(t *testing.T) {
	const calls = 10_000
	side := newNodeSide(t)
	// Numbers are boxed 32 at a time.
	if each := testing.AllocsPerRun(3, func() { must(side.sum("add", calls)) }) / calls; each > 0.2 {
		t.Errorf("each call allocates %v times", each)
	}
}
