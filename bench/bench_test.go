package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/luart"
)

func TestQuantiles(t *testing.T) {
	for _, c := range []struct{ samples, want []float64 }{
		{[]float64{7}, []float64{7, 7, 7}},
		{[]float64{4, 1, 3, 2}, []float64{1.75, 2.5, 3.25}},
		{[]float64{1000, 3, 1, 4, 2}, []float64{2, 3, 4}},
	} {
		taken := slices.Clone(c.samples)
		s := summarize(taken)
		if got := []float64{s.Low, s.Median, s.High}; !slices.Equal(got, c.want) || !slices.Equal(s.Samples, c.samples) {
			t.Errorf("%v gives %+v, want the quartiles %v and the samples in their order", c.samples, s, c.want)
		}
	}
}

func TestSidesTakeTurnsAfterAWarmUp(t *testing.T) {
	order := ""
	side := func(name string) sampler {
		return func() float64 { order += name; return float64(len(order)) }
	}
	waits := 0
	as, bs := alternate(2, func() { waits++ }, side("a"), side("b"))
	if order != "abbaab" || waits != 6 || !slices.Equal(as, []float64{4, 5}) || !slices.Equal(bs, []float64{3, 6}) {
		t.Errorf("ran %s with %d waits, and got %v, %v", order, waits, as, bs)
	}
	if as, bs = alternate(3, func() {}, side("a"), nil); len(as) != 3 || bs != nil {
		t.Errorf("one side alone gave %v and %v", as, bs)
	}
}

func TestAFailedWorkloadKeepsItsRowsAndIsCleanedUp(t *testing.T) {
	var dir string
	rows, err := tools{rounds: 1}.try(t.Context(), func(rig.T) *rig.Rig { return nil }, func(t *trial) {
		dir = t.TempDir()
		t.record(row{Name: "whole"}, 1)
		t.compare(row{Name: "cut short"}, func() float64 { t.Fatalf("broken"); return 0 }, nil)
	})
	if _, gone := os.Stat(dir); len(rows) != 1 || err == nil || err.Error() != "broken" || gone == nil {
		t.Errorf("got %v, %v; its folder: %v", rows, err, gone)
	}
}

func TestFiguresReadWell(t *testing.T) {
	for _, c := range []struct {
		unit  unit
		value float64
		want  string
	}{
		{seconds, 487e-9, "487 ns"}, {seconds, 999.7e-6, "1 ms"}, {seconds, 0.012345, "12.3 ms"}, {seconds, 1234, "1230 s"},
		{bytesOnWire, 64_000, "64 KB"}, {bytesPerSecond, 0, "0 B/s"}, {bytesInMemory, 30 << 20, "30 MiB"},
		{cores, 0.00197, "0.197% of a core"}, {number, 1.004, "1"},
	} {
		if got := c.unit.format(c.value); got != c.want {
			t.Errorf("%v %s reads %q, want %q", c.value, c.unit, got, c.want)
		}
	}
}

func TestReport(t *testing.T) {
	sampled := func(samples ...float64) series { return series{Samples: samples} }
	r := report{Failures: []failure{{"logs", "it ended\ndetail"}}}
	r.add("w", []row{
		{Name: "paired", Unit: seconds, Ours: sampled(1, 2, 9), Erlang: sampled(4, 4, 4), Reach: 0.5, Goal: 0.2, Limit: 2},
		{Name: "served", Unit: seconds, Ours: sampled(3), NodeJS: sampled(2)},
		{Name: "no Erlang", Unit: bytesOnWire, Ours: sampled(900), Reach: 0.5, Limit: 1000},
	})
	text := r.markdown(withMarks) + r.markdown(figuresOnly)
	for _, want := range []string{
		"| paired | 2 s (1.5–5.5) | 4 s (4–4) | 0.5 | 0.5: met | 0.2: **missed** | under 2 s: **missed** | 3 |\n",
		"| no Erlang | 900 B | under 1 KB: met | 1 |\n",
		"| ratio | n |\n|---|---|---|---|---|\n| paired | 2 s (1.5–5.5) | 4 s (4–4) | 0.5 | 3 |\n",
		"| luat-go alone | luat-go | n |\n|---|---|---|\n| no Erlang | 900 B | 1 |\n",
		"| Node.js | ratio | n |\n|---|---|---|---|---|\n| served | 3 s | 2 s | 1.5 | 1 |\n",
		"**logs did not finish:** it ended\n",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("the report lacks %q:\n%s", want, text)
		}
	}
	var again report
	data, err := json.Marshal(r)
	if err = errors.Join(err, json.Unmarshal(data, &again)); err != nil || !reflect.DeepEqual(r, again) {
		t.Errorf("the JSON loses something (%v): %s", err, data)
	}
}

func TestSpliceChangesOnlyTheMarkedPlace(t *testing.T) {
	page := func(middle string) string { return "above\n" + beginComment + "\n" + middle + endComment + "\nbelow\n" }
	saved := func(text string) string {
		path := filepath.Join(t.TempDir(), "page.md")
		rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	if got, err := splice(saved(page("old\n")), "new\n"); err != nil || got != page("new\n") {
		t.Errorf("got %q, %v", got, err)
	}
	for _, bad := range []string{"", beginComment, endComment, endComment + beginComment} {
		if _, err := splice(saved(bad), "new\n"); err == nil {
			t.Errorf("%q was taken for a place", bad)
		}
	}
}

func TestManualNamesEveryWorkload(t *testing.T) {
	page, err := splice("../docs/performance.md", "")
	if err != nil {
		t.Fatal(err)
	}
	for _, w := range workloads() {
		if !strings.Contains(page, "`"+w.name+"`") {
			t.Errorf("the manual lacks %s", w.name)
		}
	}
}

func TestChoosingWorkloads(t *testing.T) {
	all := []workload{{name: "a"}, {name: "b", slow: true}, {name: "c"}}
	for _, c := range []struct {
		only  string
		short bool
		want  string
	}{{"", false, "abc"}, {"", true, "ac"}, {"c, b", true, "bc"}, {"a,d", false, ""}} {
		chosen, err := choose(slices.Clone(all), c.only, c.short)
		got := ""
		for _, w := range chosen {
			got += w.name
		}
		if got != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v chose %q, %v", c, got, err)
		}
	}
}

func TestReadingGoTestOutput(t *testing.T) {
	const text = "BenchmarkGsub200KB/ours-16 \t 10 \t 1500 ns/op \t 93.00 max-wire-bytes\nBenchmarkGsub200KB/stock \t 2 \t 7 ns/op\nPASS\n"
	for _, c := range []struct {
		name, unit string
		want       float64
	}{{"/ours", "ns/op", 1500}, {"/ours", "max-wire-bytes", 93}, {"/stock", "ns/op", 7}, {"/stock", "B/op", 0}, {"", "ns/op", 0}} {
		if got, err := benchmarkFigure(text, "BenchmarkGsub200KB"+c.name, c.unit); got != c.want || (err != nil) != (c.want == 0) {
			t.Errorf("%+v gives %v, %v", c, got, err)
		}
	}
}

// These workloads name benchmarks of other packages, which the compiler cannot check.
func TestTheGoBenchmarksExist(t *testing.T) {
	rows, err := tools{rounds: 1}.try(t.Context(), func(rig.T) *rig.Rig { return nil }, func(t *trial) {
		gsubBenchmark(t)
		mapBenchmark(t)
	})
	if err != nil || len(rows) != 3 {
		t.Errorf("got %v, %v", rows, err)
	}
}

// If a save changed nothing, the update workloads would time nothing.
func TestEachSaveEditsOneLineOfAValidApp(t *testing.T) {
	a := newApp(t, true)
	before, _ := os.ReadFile(a.entry())
	a.save()
	after, _ := os.ReadFile(a.entry())
	if bytes.Equal(before, after) || !bytes.Equal(bytes.Replace(before, []byte("1.0.0"), []byte("1.0.1"), 1), after) {
		t.Errorf("the second save wrote:\n%s", after)
	}
	if _, err := luart.Build(t.Context(), a.entry()); err != nil {
		t.Error(err)
	}
}
