package luaval

import (
	"bytes"
	"encoding/hex"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"weak"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// userdataMaker makes userdata as an app does: one null, and a new value for anything else.
type userdataMaker struct{ null lua.LValue }

func userdata(value any) lua.LValue { return &lua.LUserData{Value: value, Metatable: lua.LNil} }

func (userdataMaker) Table(int, int) *lua.LTable        { return NewTable() }
func (userdataMaker) Ref(ref actor.Ref) lua.LValue      { return userdata(ref) }
func (userdataMaker) Export(string, string) actor.Ref   { return actor.Ref{} }
func (userdataMaker) Version(v crdt.Version) lua.LValue { return userdata(v) }
func (userdataMaker) Shared(s Shared) lua.LValue        { return userdata(s) }
func (m userdataMaker) Null() lua.LValue                { return m.null }

// tracked is a Lua state with the global self, and the disk that it is saved to.
type tracked struct {
	*Tracker
	t       testing.TB
	vm      *luavm.VM
	maker   userdataMaker
	classes *Classes

	base           []byte
	deltas         [][]byte
	written, folds int
}

func newTracked(t testing.TB, code string) *tracked {
	s := &tracked{t: t, maker: userdataMaker{userdata(Null{})}}
	s.boot()
	s.run(code)
	s.save()
	s.written, s.folds = 0, 0
	return s
}

// boot starts from the disk, in a new Lua state.
func (s *tracked) boot() { s.bootFrom(nil) }

// swap hands the state over to a new Lua state.
func (s *tracked) swap() {
	handover, last := s.HandOver(false)
	s.store(last)
	s.bootFrom(handover)
}

func (s *tracked) bootFrom(handover *Handover) {
	s.vm = must(luavm.Open(luavm.Options{}))
	s.classes = NewClasses()
	s.classes.Declare(s.run(`classes = {A = {}, B = {__tostring = print}} return classes`)[0].(*lua.LTable), nil)
	s.vm.L().SetGlobal("loaded", s.vm.L().NewFunction(func(L *lua.LState) int { s.classes.AddModule(L.ToString(1), L.Get(2)); return 0 }))
	if handover != nil {
		tracker, restored := handover.Resume(s.vm, s.maker, s.classes)
		s.Tracker = tracker
		restored.Adopt(s.vm)
	} else if s.base == nil {
		s.Tracker = Track(s.vm, NewTable(), s.classes)
	} else {
		tracker, restored, err := Resume(s.vm, must(Replay(s.base, s.deltas)), s.maker, s.classes)
		s.Tracker = must(tracker, err)
		restored.Adopt(s.vm)
	}
	L, stock := s.vm.L(), lua.NewState()
	defer stock.Close()
	luavm.AllowForeign(L)
	L.SetGlobal("foreign", luavm.Record(L, map[string]lua.LValue{"rawset": stock.GetGlobal("rawset"), "rawget": stock.GetGlobal("rawget")}))
	L.SetGlobal("self", s.Root())
	L.SetGlobal("null", s.maker.null)
	L.SetGlobal("ref", L.NewFunction(func(L *lua.LState) int { return luavm.Push(L, userdata(actor.Ref{})) }))
	L.SetGlobal("shared", L.NewFunction(func(L *lua.LState) int { return luavm.Push(L, userdata(Shared{"map", L.ToString(1)})) }))
}

func (s *tracked) compile(code string) lua.LValue {
	return s.vm.Load(must(luavm.Compile("test.lua", []byte(code))))
}

func (s *tracked) run(code string, args ...lua.LValue) []lua.LValue {
	return must(s.vm.Call(s.compile(code), args...))
}

func (s *tracked) store(u Update) Update {
	if u.Whole {
		s.base, s.deltas = u.Data, nil
		s.folds++
	} else if u.Data != nil {
		s.deltas = append(s.deltas, u.Data)
	}
	s.written += len(u.Data)
	u.Stored()
	return u
}

func (s *tracked) save() Update { return s.store(s.Unsaved(false)) }

// describe shows a snapshot's tables with their order, marks and sharing, but not which strings share memory.
func (s *tracked) describe(snapshot []byte) string {
	var out strings.Builder
	classes := NewClasses()
	tables := []*lua.LTable{must(Open(snapshot, s.maker, classes)).Root}
	numbers := map[*lua.LTable]int{tables[0]: 1}
	show := func(value lua.LValue) string {
		switch v := value.(type) {
		case *lua.LTable:
			if numbers[v] == 0 {
				tables = append(tables, v)
				numbers[v] = len(tables)
			}
			return "t" + strconv.Itoa(numbers[v])
		case *lua.LUserData:
			return fmt.Sprintf("%T%q", v.Value, fmt.Sprint(v.Value))
		case lua.LString:
			return `"` + string(v) + `"`
		}
		return literal(value)
	}
	for i := 0; i < len(tables); i++ {
		fmt.Fprint(&out, "\nt", i+1, " ", IsArray(tables[i]), strconv.Quote(classes.nameOf(tables[i].Metatable)))
		luavm.Each(tables[i], func(key, value lua.LValue) bool {
			out.WriteString(" " + show(key) + "=" + show(value))
			return true
		})
	}
	return out.String()
}

func (s *tracked) snapshot() []byte { return Save(s.Root(), s.classes, 0) }

func (s *tracked) checkDisk() {
	s.t.Helper()
	stored, live := must(Flatten(s.base, s.deltas)), s.snapshot()
	if bytes.Equal(stored, live) {
		return
	}
	got, want := strings.Split(s.describe(stored), "\n"), strings.Split(s.describe(live), "\n")
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			s.t.Fatalf("the journal has\n%.2000s\nand the state has\n%.2000s", got[i], want[i])
		}
	}
}

// checkCounts compares the references that the barrier has counted with those in the tables that it watches.
func (s *tracked) checkCounts() {
	s.t.Helper()
	refs, users := map[lua.LValue]int32{s.Root(): 1}, map[*lua.LTable]int{}
	for t := range s.graph.tables {
		if mt, ok := t.Metatable.(*lua.LTable); ok {
			users[mt]++
		}
		luavm.Each(t, func(key, value lua.LValue) bool {
			key, value = s.classes.savedEntry(key, value)
			refs[key]++
			refs[value]++
			return true
		})
	}
	if !maps.Equal(users, s.graph.metatables) {
		s.t.Fatalf("the metatables have these users: %v; counted were %v", users, s.graph.metatables)
	}
	for t, n := range s.graph.tables {
		if n.refs != refs[t] || n.refs == 0 {
			s.t.Fatalf("a table has %d references, and %d were counted", refs[t], n.refs)
		}
	}
}

// checkBound looks for anything of the Lua state before a swap.
func (s *tracked) checkBound() {
	s.t.Helper()
	walk([]*lua.LTable{listOf(s.Root())}, func(t *lua.LTable) bool { return !s.classes.IsClass(t) }, func(_ *lua.LTable, _ lua.LValue, t *lua.LTable) {
		if !s.classes.IsClass(t) && (hasFunction(t) || s.classes.nameOf(t.Metatable) == unknownClass) {
			s.t.Fatal("a table has kept a function or a metatable of the Lua state before")
		}
	})
}

func listOf(value lua.LValue) *lua.LTable {
	t := NewTable()
	luavm.Set(t, lua.LNumber(1), value)
	return t
}

func TestASwapTakesNoCensusAndWritesAFewBytes(t *testing.T) {
	s := newTracked(t, `self[1] = {} local self = self[1] `+records)
	s.graph.debt = 0
	rows := s.graph.tables[s.run(`return self[1].rows`)[0].(*lua.LTable)]
	rows.entries = -1 // a census would count them again
	s.swap()
	successor := NewTable()
	s.Succeed(successor)
	s.run(`local successor = ... successor.rows = setmetatable(self[1], {__index = {}}).rows loaded("late", {f = print})`, successor)
	s.Replace()
	if size := len(s.save().Data); size > 48 || s.folds > 0 || rows.entries != -1 {
		t.Errorf("it wrote %d bytes in %d snapshots, and counted %d rows", size, s.folds, rows.entries)
	}
	s.checkDisk()
}

func TestASwapGivesObjectsTheirClassWithoutLookingIntoThem(t *testing.T) {
	s := newTracked(t, records+`for i, row in ipairs(self.rows) do setmetatable(row, i % 2 == 0 and classes.A or {__index = classes.B}) end`)
	// This write passes the barrier by, so only a look into the row would find the function.
	row := s.run(`return self.rows[2]`)[0].(*lua.LTable)
	luavm.Set(row, lua.LString("id"), s.compile(``))
	s.swap()
	if !hasFunction(row) {
		t.Error("the swap has looked into an object")
	}
	luavm.Set(row, lua.LString("id"), lua.LNumber(2))
	s.run(`for i, row in ipairs(self.rows) do local mt = getmetatable(row) assert(i % 2 == 0 and mt == classes.A or mt.__index == classes.B) end`)
	if u := s.save(); u.Data != nil {
		t.Errorf("it wrote %d bytes", len(u.Data))
	}
	s.checkCounts()
	s.run(`classes.A.__index = classes.A`) // which changes what is saved of its objects
	s.save()
	s.checkDisk()
}

var journalSeeds = flag.Int("seeds", 24, "how many random graphs to change")

func TestSnapshotAndJournalEqualTheLiveState(t *testing.T) {
	mutator := string(must(os.ReadFile("testdata/mutate.lua")))
	seeds := *journalSeeds
	if testing.Short() {
		seeds = 4
	}
	for seed := range seeds {
		t.Run(strconv.Itoa(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			// The ballast makes a delta smaller than a snapshot.
			s := newTracked(t, `self.ballast = ("x"):rep(30000) self.data = {}`)
			load := func() lua.LValue {
				return s.run(mutator, lua.LNumber(seed), s.vm.L().NewFunction(func(L *lua.LState) int {
					return luavm.Push(L, lua.LNumber(1+random.IntN(L.ToInt(1))))
				}))[0]
			}
			mutate, before, deltas := load(), s.snapshot(), 0
			for range 400 {
				changes := s.Changes()
				must(s.vm.Call(mutate))
				after := s.snapshot()
				if s.Changes() == changes && !bytes.Equal(before, after) && s.describe(before) != s.describe(after) {
					t.Fatal("the state has changed, and the count has not")
				}
				before = after
				switch roll := random.IntN(100); {
				case roll < 2:
					s.Compact()
				case roll < 4:
					s.boot() // a crash
					mutate, before = load(), s.snapshot()
				case roll >= 95:
					s.swap()
					s.checkBound()
					mutate, before = load(), s.snapshot()
				case roll < 45:
					if u := s.store(s.Unsaved(roll == 4)); u.Data != nil && !u.Whole {
						deltas++
					}
					s.checkDisk()
					s.checkCounts()
				}
			}
			if deltas < 20 {
				t.Errorf("only %d deltas were written", deltas)
			}
		})
	}
}

const records = `self.rows = {} for i = 1, 5000 do self.rows[i] = {id = i, name = "row " .. i} end `

func TestAChangeCostsAFewBytes(t *testing.T) {
	for change, limit := range map[string]int{
		`self.n = 1`:                                                             24,
		`for i = 1, 1000 do self.n = i end`:                                      24,
		`self.rows[77].name = "x"`:                                               24,
		`table.remove(self.list, 1)`:                                             28,
		`table.insert(self.list, 1, 5)`:                                          28,
		`table.insert(self.list, 50000, 5)`:                                      32,
		`table.insert(self.rows, {id = 1})`:                                      40,
		`self.moved, self.text = self.text, nil`:                                 40,
		`self.moved, self.rows = self.rows, nil`:                                 40,
		`self.map.k5 = nil self.map.k5 = 1`:                                      32,
		`self.map.k5 = print`:                                                    24,
		`self.map[self.rows[1]] = self.rows[2]`:                                  24,
		`self.n = 1 self.n = nil`:                                                0,
		`self.list[3] = 3`:                                                       0,
		`setmetatable(self.rows[9], classes.A)`:                                  64,
		`table.sort(self.list)`:                                                  0,
		`self.text = ("x"):rep(1e5)`:                                             0,
		`foreign.rawget(self, "list")`:                                           0,
		`foreign.rawset(self.rows[9], "id", {})`:                                 40,
		`table.remove(self.list, 1) foreign.rawget(self, 1) self.rows[1].id = 2`: 48,
		`self.version = shared("a")`:                                             0,
		`for i = 1, 1e4 do self.n = {} end self.n = 1`:                           24,
	} {
		s := newTracked(t, records+`self.list, self.map, self.text, self.version = {}, {}, ("x"):rep(1e5), shared("a")
			for i = 1, 60000 do self.list[i] = i end
			for i = 1, 1000 do self.map["k" .. i] = i end`)
		s.run(change)
		if size := len(s.save().Data); size > limit {
			t.Errorf("%s: %d bytes", change, size)
		}
		s.checkDisk()
	}
}

func (s *tracked) rises(code string, want bool) {
	s.t.Helper()
	before := s.Changes()
	s.run(code)
	if got := s.Changes() != before; got != want {
		s.t.Errorf("%s: the count rose: %v", code, got)
	}
}

func TestChangesRisesOnlyForTheState(t *testing.T) {
	s := newTracked(t, records+`self.n, self.m, self.nan, self.queue, self.f = 1, 1, 0/0, {{}}, print`)
	s.rises(`local t = {} t.x = self.n g = {1, 2} table.remove(g, 1) table.insert(g, 1, self.rows)`, false)
	s.rises(`self.n, self.nan, self.absent, self.f = 1, self.nan, nil, next`, false)
	s.rises(`job = table.remove(self.queue)`, true)
	s.rises(`job.done = true`, false)
	s.rises(`self.fresh = {deep = {}}`, true)
	s.rises(`self.fresh.deep.x = 1`, true)
	s.rises(`self.fresh.deep.x = 1`, true)
	s.save()
	s.rises(`self.fresh.deep.x = 1`, false)
	s.rises(`foreign.rawset(self, "hidden", {})`, true)
	s.rises(`self.hidden.x = 1`, true)
	s.rises(`return self.n`, false)
	s.save()
	s.checkDisk()
}

func TestWritingAValueAgainCountsUntilItIsStored(t *testing.T) {
	for _, whole := range []bool{false, true} {
		s := newTracked(t, records+`self.n, self.m = 1, 1`)
		s.rises(`self.n = 2`, true)
		s.rises(`self.n = 2`, true)
		update := s.Unsaved(whole)
		s.Unsaved(false).Stored()
		s.rises(`self.n = 2`, true)
		s.rises(`self.m = 1`, false)
		update.Stored()
		s.rises(`self.n = 2`, false)
	}
}

func TestAForeignFunctionMayWriteAfterAWait(t *testing.T) {
	s := newTracked(t, records)
	stock := lua.NewState()
	defer stock.Close()
	s.vm.L().SetGlobal("catch", stock.GetGlobal("pcall"))
	s.vm.L().SetGlobal("wait", s.vm.L().NewFunction(func(*lua.LState) int {
		s.vm.Park(func() { s.save() })
		return 0
	}))
	s.run(`catch(function() wait() error("so nothing returns to the foreign function") end, self)`)
	s.Root().RawSetString("n", lua.LTrue) // as that function could have
	s.save()
	s.checkDisk()
}

func TestWhatLeavesTheStateIsFreed(t *testing.T) {
	for _, test := range []struct {
		name, value string
		free        func(*tracked)
	}{
		{"a tree at the next turn", `{{}}`, func(s *tracked) { s.run(``) }},
		{"a cycle by Compact", `{{}} self.x[1].up = self.x`, func(t *tracked) { t.Compact() }},
		{"a cycle in time", `{{}} self.x[1].up = self.x`, func(s *tracked) {
			for range 100 {
				s.save()
			}
		}},
		{"a cycle as more are made", `{{}} self.x[1].up = self.x`, func(s *tracked) {
			for range 100 {
				s.run(`local t = {("x"):rep(1000)} t.t = t self.y = t`)
			}
		}},
	} {
		s := newTracked(t, records+`self.x = `+test.value)
		gone := weak.Make(s.run(`return self.x[1]`)[0].(*lua.LTable))
		s.run(`self.x[1].n = 1 self.x = nil local a, b, c, d`)
		test.free(s)
		runtime.GC()
		if gone.Value() != nil {
			t.Errorf("%s: it is still in memory", test.name)
		}
		s.save()
		s.checkDisk()
	}
}

func TestTheJournalIsFoldedWhenThatPays(t *testing.T) {
	s := newTracked(t, records+`self.n = 0`)
	size, step := len(s.base), s.compile(`self.n = self.n + 1 table.insert(self.rows, table.remove(self.rows, 1))`)
	for i := range 3600 {
		must(s.vm.Call(step))
		s.save()
		if i == 500 {
			s.boot()
			step = s.compile(`self.n = self.n + 1 table.insert(self.rows, table.remove(self.rows, 1))`)
		}
	}
	if s.checkDisk(); s.folds < 2 || s.folds > 4 || s.written > 6*size {
		t.Errorf("%d folds and %d bytes for a state of %d", s.folds, s.written, size)
	}
	s.run(`self.rows = nil`)
	if s.save(); len(s.base) > 100 || s.deltas != nil {
		t.Errorf("a state that shrank still takes %d bytes and %d deltas", len(s.base), len(s.deltas))
	}
}

func TestKeysPastAMillionKeepTheirOrder(t *testing.T) {
	s := newTracked(t, records+`self.t = {1, 2, x = 1, [2^20 + 1] = 1, [2^20 - 2] = 1} foreign.rawset(self.t, 2^20 + 5, print)`)
	for _, change := range []string{`t[2^20] = 1 t[2^20 - 1] = 1`, `t[2^20 + 5] = 1`, `t[2^20 + 5] = 2`, `t[2^20 + 5] = nil t[2^20 + 5] = 3`} {
		s.run(`local t = self.t ` + change)
		s.save()
		s.checkDisk()
	}
}

func TestADeltaOutOfPlaceIsRefused(t *testing.T) {
	s, other := newTracked(t, records), newTracked(t, records+`self.n = 0`)
	for i := range 2 {
		s.run(`self.n = ...`, lua.LNumber(i))
		s.save()
	}
	first, second := s.deltas[0], s.deltas[1]
	for want, err := range map[string]error{
		"change 1 of 1: the saved state is damaged: a change does not follow": errorOf(Flatten(s.base, [][]byte{second})),
		"change 1 of 2: the saved state is damaged: a change does not follow": errorOf(Flatten(other.base, s.deltas)),
		"change 2 of 2: the saved state is damaged":                           errorOf(Flatten(s.base, [][]byte{first, second[:len(second)-1]})),
		"has format 2, and this luat-go reads 1":                              errorOf(Flatten(s.base, [][]byte{append([]byte{2}, first[1:]...)})),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

// sampleJournal has each kind of op and record.
func sampleJournal(t testing.TB) *tracked {
	s := newTracked(t, `self.long, self.list, self.a, self.b = ("x"):rep(256), {1, 2, 3}, {}, 1 self[self.list] = null`)
	s.run(`table.remove(self.list, 1) self.a = nil self.a = {self.long, -0.5} self.b = nil`)
	s.save()
	s.run(`table.insert(self.list, 1, ("y"):rep(256)) self[self.list] = nil self.c = shared("m")`)
	s.save()
	return s
}

// These bytes are on users' disks.
func TestAJournalOfFormat1Opens(t *testing.T) {
	stored := func(parts ...string) []byte { return must(hex.DecodeString(strings.Join(parts, ""))) }
	s := sampleJournal(t)
	s.base = stored("0106016204020601610906046c6973740906046c6f6e67078002", strings.Repeat("78", 256), "0a020e000001040201040401040600")
	s.deltas = [][]byte{
		stored("018dfc95830a001000040701040200030103001601060161000106016200020601610a0306046c6973740710010800010580808080808080f0bf0100"),
		stored("018dfc95830a010c018002", strings.Repeat("79", 256), "040803030101040208010010010a0200020601630d056d61703a6d00"),
	}
	s.checkDisk()
}

func FuzzFlatten(f *testing.F) {
	s := sampleJournal(f)
	f.Add(s.base, s.deltas[0], s.deltas[1])
	f.Fuzz(func(t *testing.T, snapshot, first, second []byte) {
		// The fuzzer could not find the checksum of a snapshot that it has changed.
		header := func(index byte) []byte { return appendHeader(nil, journalOf(snapshot).checksum, int(index)) }
		body := func(delta []byte) []byte {
			return delta[min(len(delta), len(appendHeader(nil, s.journal.checksum, 0))):]
		}
		flat, err := Flatten(snapshot, [][]byte{append(header(0), body(first)...), append(header(1), body(second)...)})
		if err != nil {
			return
		}
		if size := len(snapshot) + len(first) + len(second); len(flat) > 4*size {
			t.Fatalf("%d bytes became %d", size, len(flat))
		}
		again, err := Flatten(flat, [][]byte{append(appendHeader(nil, journalOf(flat).checksum, 0), 0, 0)})
		if err != nil || !bytes.Equal(again, flat) {
			t.Fatalf("the result is no snapshot: %v", err)
		}
	})
}
