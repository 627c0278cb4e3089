package main

import (
	"io/fs"
	"math"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func TestGeometricMeansAreTakenRoundByRound(t *testing.T) {
	got := geometricMeans([][]float64{{1, 3}, {4, 27}}).Samples
	if len(got) != 2 || math.Abs(got[0]-2) > 1e-9 || math.Abs(got[1]-9) > 1e-9 {
		t.Errorf("got %v, want 2 and 9", got)
	}
}

func TestRowsBesidePUCLuaHaveTheirOwnTable(t *testing.T) {
	var r report
	r.add("lua", []row{
		{Name: "three", Unit: seconds, Reach: 2, Ours: series{Samples: []float64{3}}, PUC: series{Samples: []float64{2}}, Stock: series{Samples: []float64{8}}},
		{Name: "two", Unit: seconds, Ours: series{Samples: []float64{1}}, PUC: series{Samples: []float64{2}}},
	})
	text := r.markdown(withMarks) + r.markdown(figuresOnly)
	for _, want := range []string{"| three | 3 s | 2 s | 1.5 | 8 s | 2: met |  | 1 |\n", "| two | 1 s | 2 s | 0.5 |  | 1 |\n"} {
		if !strings.Contains(text, want) || strings.Contains(text, "Erlang") {
			t.Errorf("the report lacks %q, or names Erlang:\n%s", want, text)
		}
	}
}

func TestTheProgramsCompile(t *testing.T) {
	files, err := fs.Glob(sources, "lua/*/*.lua")
	if err != nil || len(files) < 10 {
		t.Fatalf("found %v, %v", files, err)
	}
	for _, file := range files {
		if _, err := luavm.Compile(file, append(source(file), printPeak...)); err != nil {
			t.Error(err)
		}
	}
}
