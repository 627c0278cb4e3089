package luaval

import (
	"testing"
)

// Each state takes about 10 MB as a snapshot, and has a change that leaves it about as large.
var largeStates = []struct{ name, build, change string }{
	{
		"nested", `self.rows = {} for i = 1, 150000 do self.rows[i] = {id = i, name = "sensor number " .. i, at = {x = i / 7, y = 2}} end`,
		`self.n = self.n + 1 self.rows[self.n * 7919 % 150000 + 1].at.y = self.n`,
	},
	{
		"ring", `self.ring = {} for i = 1, 100000 do self.ring[i] = ("x"):rep(90) .. i end`,
		`self.n = self.n + 1 table.remove(self.ring, 1) table.insert(self.ring, ("x"):rep(90) .. self.n)`,
	},
	{
		"map", `self.map = {} for i = 1, 500000 do self.map["user " .. i] = i end`,
		`self.n = self.n + 1 self.map["user " .. self.n] = nil self.map["user " .. self.n + 500000] = self.n`,
	},
}

// BenchmarkCommit is a change and its update, folds included, beside a whole snapshot.
func BenchmarkCommit(b *testing.B) {
	for _, state := range largeStates {
		s := newTracked(b, `self.n = 0 `+state.build)
		for _, prefix := range []struct{ name, code string }{{"", ""}, {"-foreign", `foreign.rawget(self, 1) `}} {
			change := s.compile(prefix.code + state.change)
			b.Run(state.name+prefix.name, func(b *testing.B) {
				s.written = 0
				for b.Loop() {
					must(s.vm.Call(change))
					s.save()
				}
				b.ReportMetric(float64(s.written)/float64(b.N), "B-written/op")
			})
		}
		b.Run(state.name+"-snapshot", func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(float64(len(Save(s.Root(), s.classes, len(s.base)))), "B-written/op")
			}
		})
	}
}

// BenchmarkSwap hands over 100,000 tables.
func BenchmarkSwap(b *testing.B) {
	for name, row := range map[string]string{
		"plain": `{id = i}`, "objects": `setmetatable({id = i}, classes.A)`, "class-field": `setmetatable({id = i, class = classes.A}, classes.A)`,
	} {
		s := newTracked(b, `self.rows = {} for i = 1, 100000 do self.rows[i] = `+row+` end`)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				s.swap()
			}
		})
	}
}

// BenchmarkStart opens the longest journal that a state can have, beside its snapshot alone.
func BenchmarkStart(b *testing.B) {
	for _, state := range largeStates {
		s := newTracked(b, `self.n = 0 `+state.build)
		change, base, deltas := s.compile(state.change), s.base, s.deltas
		for s.folds == 0 {
			deltas = s.deltas
			must(s.vm.Call(change))
			s.save()
		}
		for _, journal := range []struct {
			name   string
			deltas [][]byte
		}{{"-full", deltas}, {"-empty", nil}} {
			b.Run(state.name+journal.name, func(b *testing.B) {
				for b.Loop() {
					s.base, s.deltas = base, journal.deltas
					s.boot()
				}
				b.ReportMetric(float64(len(journal.deltas)), "deltas")
			})
		}
		b.Run(state.name+"-untracked", func(b *testing.B) {
			for b.Loop() {
				must(Restore(base, s.maker))
			}
		})
	}
}

// BenchmarkBarrier writes to tables outside the state and in it, beside a Lua state that tracks nothing.
func BenchmarkBarrier(b *testing.B) {
	const writes = `local t = ... for i = 1, 100000 do t.n = i t[i % 1000 + 1] = i end`
	for _, place := range []string{"untracked", "outside", "inside"} {
		b.Run(place, func(b *testing.B) {
			s := newTracked(b, records+`self.inside = {} for i = 1, 5000 do self.inside[i] = i end`)
			if place == "untracked" {
				s.Close()
			}
			loop, table := s.compile(writes), s.run(`return self.` + place + ` or {}`)[0]
			for b.Loop() {
				must(s.vm.Call(loop, table))
			}
		})
	}
}
