package pattern

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

type never struct{}

func (never) Poll() {}

// checkMemory compares a search that remembers from its first step with fresh ones that never do.
func checkMemory(t *testing.T, source, subject string) {
	p := Compile(source)
	wise := p.Search(subject, never{}, nil)
	wise.memos = make([]memo, len(p.items))
	for from := range len(subject) + 1 {
		plain := p.Search(subject, never{}, nil)
		plain.untilMemo = 1 << 30
		start, end, err := plain.Find(from)
		wiseStart, wiseEnd, wiseErr := wise.Find(from)
		if start != wiseStart || end != wiseEnd || (err == nil) != (wiseErr == nil) ||
			start >= 0 && !slices.Equal(plain.Captures, wise.Captures) {
			t.Fatalf("%q in %q from %d: got %d-%d %v, want %d-%d %v",
				source, subject, from, wiseStart, wiseEnd, wise.Captures, start, end, plain.Captures)
		}
	}
}

func TestRememberingChangesNoResult(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	join := func(most int, words string) (text string) {
		choices := strings.Fields(words)
		for range random.IntN(most) {
			text += choices[random.IntN(len(choices))]
		}
		return text
	}
	for range 10000 {
		checkMemory(t, join(7, "a b a* a- a? b+ .* .- (a*) (.-) () %1 %bab %f[a] $"), join(14, "a a b c"))
	}
}

func FuzzFind(f *testing.F) {
	f.Add("^(%a+)[%d-]-%1%b()", "ab1-ab(())")
	f.Add("%f[^]%z]().?$", "a]")
	f.Fuzz(func(t *testing.T, source, subject string) {
		checkMemory(t, source[:min(len(source), 16)], subject[:min(len(subject), 12)])
	})
}
