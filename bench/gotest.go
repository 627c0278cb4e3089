package main

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// goBenchmark runs the benchmarks of a package that match pattern, and returns a function that finds their figures.
func (t *trial) goBenchmark(pkg, pattern, length string) func(name, unit string) float64 {
	cmd := exec.CommandContext(t.ctx, "go", "test", "-run", "^$", "-bench", pattern, "-benchtime", length, pkg)
	cmd.Dir = rig.Root()
	text := rig.Output(t, cmd)
	return func(name, unit string) float64 {
		figure, err := benchmarkFigure(text, name, unit)
		rig.Must(t, err)
		return figure
	}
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
	return 0, fmt.Errorf("go test gave no %s for %s:\n%s", unit, name, text)
}

func gsubBenchmark(t *trial) {
	figure := t.goBenchmark("./internal/lua/luavm", "^BenchmarkGsub200KB$/^ours$", "500ms")
	t.record(row{Name: "`gsub` over 200 KB", Unit: seconds, Limit: 0.05}, figure("BenchmarkGsub200KB/ours", "ns/op")/1e9)
}

func mapBenchmark(t *trial) {
	figure := t.goBenchmark("./internal/replica", "^BenchmarkMapChange$", "50x")
	for _, link := range []string{"connected", "partitioned"} {
		most := figure("BenchmarkMapChange/"+link, "max-wire-bytes")
		t.record(row{Name: "one change to a map of 100,000 keys, " + link + ": most bytes sent", Unit: bytesOnWire, Limit: 1000}, most)
	}
}
