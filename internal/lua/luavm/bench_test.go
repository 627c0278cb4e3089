package luavm_test

import (
	"os"
	"runtime"
	"strings"
	"testing"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func workload(b *testing.B) string {
	source, err := os.ReadFile("testdata/workload.lua")
	if err != nil {
		b.Fatal(err)
	}
	return string(source)
}

func ours(source string) func(*testing.B) {
	return func(b *testing.B) {
		vm := newVM(b, luavm.Options{})
		fn := load(b, vm, source)
		b.ReportAllocs()
		for b.Loop() {
			if _, err := vm.Call(fn); err != nil {
				b.Fatal(err)
			}
		}
	}
}

func stock(source string) func(*testing.B) {
	return func(b *testing.B) {
		L := lua.NewState()
		fn, err := L.LoadString(source)
		b.ReportAllocs()
		for err == nil && b.Loop() {
			err = L.CallByParam(lua.P{Fn: fn, Protect: true})
		}
		if err != nil {
			b.Fatal(err)
		}
	}
}

func beside(b *testing.B, source string) {
	b.Run("ours", ours(source))
	b.Run("stock", stock(source))
}

func BenchmarkWorkload(b *testing.B) { beside(b, workload(b)) }

func BenchmarkRecursion(b *testing.B) {
	beside(b, "local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end fib(22)")
}

func BenchmarkCall(b *testing.B) { beside(b, "n = 1") }

func BenchmarkGsub200KB(b *testing.B) { beside(b, `("lorem ipsum "):rep(17067):gsub("%w+", "<%0>")`) }

func BenchmarkFind200KB(b *testing.B) { ours(`("a"):rep(204800):find("a*a*a*b")`)(b) }

func BenchmarkNew(b *testing.B) {
	b.Run("ours", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			newVM(b, luavm.Options{}).Close()
		}
	})
	b.Run("stock", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			lua.NewState().Close()
		}
	})
}

func BenchmarkCompile100KB(b *testing.B) {
	unit := "f = function()\n" + workload(b) + "end\n"
	source := []byte(strings.Repeat(unit, 100<<10/len(unit)))
	before := liveHeap()
	var chunk *luavm.Chunk
	var err error
	for b.Loop() {
		if chunk, err = luavm.Compile("app.lua", source); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(liveHeap()-before), "B-kept")
	runtime.KeepAlive(chunk)
}
