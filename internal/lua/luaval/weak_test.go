package luaval

import (
	"testing"

	lua "github.com/yuin/gopher-lua"
)

func TestAWeakTableInTheStateIsClearedAndSaved(t *testing.T) {
	s := newTracked(t, `self.kept, self.cache = {}, setmetatable({}, {__mode = "v"})
		self.cache.kept, self.cache.lost, self.cache.fn = self.kept, {}, function() end`)
	for range 2 { // the second time after a restart
		got := s.run(`repeat collectgarbage() until not self.cache.lost
			self.cache.fn = 1
			return self.cache.kept == self.kept`)
		if got[0] != lua.LTrue {
			t.Error("an entry was lost whose value the state holds")
		}
		s.save()
		s.checkDisk()
		s.run(`self.cache.lost = {}`)
		s.save()
		s.boot()
	}
}

func TestAListPastTheIndicesIsSavedByItsChanges(t *testing.T) {
	s := newTracked(t, `self.list = {name = "x"} for i = 1, 2^20 + 2 do self.list[i] = true end`)
	for _, change := range []string{`table.insert(l, 1) table.insert(l, 2)`, `table.remove(l, #l - 9)`, `l.other = 1 l[#l + 1] = 3`} {
		s.run(`local l = self.list ` + change)
		s.save()
	}
	if s.written > 500 {
		t.Errorf("%d bytes were written", s.written)
	}
	s.boot()
	if got := s.run(`local l = self.list return table.concat({#l, l[#l - 1], l[#l], l.name, l.other}, " ")`); got[0] != lua.LString("1048580 2 3 x 1") {
		t.Errorf("got %v", got)
	}
}
