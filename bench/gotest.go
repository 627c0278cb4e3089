package main

import (
	"fmt"
	"strconv"
	"strings"
)

// goBenchmark runs the benchmarks of a package that match pattern, and returns what they print.
func (t *trial) goBenchmark(pkg, pattern, length string) (string, error) {
	cmd := command(t.ctx, "go", "test", "-run", "^$", "-bench", pattern, "-benchtime", length, pkg)
	cmd.Dir = t.root
	return output(cmd)
}

// benchmarkFigure finds a figure of one benchmark in the output of go test.
func benchmarkFigure(text, name, unit string) (float64, error) {
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		// The name ends in the number of cores, unless that is 1.
		if len(fields) == 0 || strings.TrimSuffix(strings.TrimRight(fields[0], "0123456789"), "-") != name {
			continue
		}
		for i := 3; i < len(fields); i += 2 {
			if fields[i] == unit {
				return strconv.ParseFloat(fields[i-1], 64)
			}
		}
	}
	return 0, fmt.Errorf("go test gave no %s for %s%s", unit, name, tail(text))
}

func luaBenchmarks(t *trial) error {
	for range t.fewRounds() {
		text, err := t.goBenchmark("./internal/lua/luavm", "^BenchmarkWorkload$|^BenchmarkGsub200KB$/^mended$", "500ms")
		if err != nil {
			return err
		}
		var took [3]float64
		for i, name := range []string{"BenchmarkWorkload/mended", "BenchmarkWorkload/stock", "BenchmarkGsub200KB/mended"} {
			if took[i], err = benchmarkFigure(text, name, "ns/op"); err != nil {
				return err
			}
		}
		t.record(row{Name: "plain Lua workload", Unit: seconds}, took[0]/1e9)
		t.record(row{Name: "plain Lua workload ÷ stock gopher-lua's time", Unit: number, Limit: 1.1}, took[0]/took[1])
		t.record(row{Name: "`gsub` over 200 KB", Unit: seconds, Limit: 0.05}, took[2]/1e9)
	}
	return nil
}

func mapBenchmark(t *trial) error {
	text, err := t.goBenchmark("./internal/replica", "^BenchmarkMapChange$", "50x")
	if err != nil {
		return err
	}
	for _, link := range []string{"connected", "partitioned"} {
		most, err := benchmarkFigure(text, "BenchmarkMapChange/"+link, "max-wire-bytes")
		if err != nil {
			return err
		}
		t.record(row{Name: "one change to a map of 100,000 keys, " + link + ": most bytes sent", Unit: bytesOnWire, Limit: 1000}, most)
	}
	return nil
}
