package main

// embedding compares calls between Go and Lua with a stock gopher-lua state behind a mutex, by CPU time.
func embedding(t *trial) {
	for range t.fewRounds() {
		figure := t.goBenchmark("./luart", "^BenchmarkEmbedding$", "100ms")
		for _, load := range []struct {
			benchmark, name string
			limit           float64
		}{
			{"one", "`luart.Call` of a small rule, from 1 goroutine", 3},
			{"many", "`luart.Call` of a small rule, from 64 goroutines", 3},
			{"function", "call from Lua to a `func(int, int) int`", 2},
			{"reflected", "call from Lua to a `func(float64, int, bool) float64`", 2},
		} {
			ours, stock := "BenchmarkEmbedding/"+load.benchmark+"/ours", "BenchmarkEmbedding/"+load.benchmark+"/stock"
			cpu := figure(ours, "cpu-ns/op")
			t.record(row{Name: load.name + ": CPU time", Unit: seconds}, cpu/1e9)
			t.record(row{Name: load.name + ": CPU time ÷ stock gopher-lua's", Unit: number, Limit: load.limit}, cpu/figure(stock, "cpu-ns/op"))
			t.record(row{Name: load.name + ": allocations", Unit: number}, figure(ours, "allocs/op"))
			t.record(row{Name: load.name + ": allocations in stock gopher-lua", Unit: number}, figure(stock, "allocs/op"))
		}
	}
}
