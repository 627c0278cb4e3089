package luaapp

import "testing"

func TestKeysCountAndClear(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(task(`local m, set = luat.crdt.map("m"), luat.crdt.set("m")
			print(luat.json.encode(m:keys()), m:count(), set:count())
			for i = 500, 1, -1 do m:set(i, {}) m:set("k" .. i, i) set:add(i) end
			m:set(-1.5, true)
			print(table.concat(m:keys(4), " "), #m:keys(0), #m:keys(), #m:keys(math.huge), m:keys(503)[503], m:count(), set:count())
			for _, bad in ipairs({ -1, 1.5, 0/0, "all" }) do
				print((select(2, pcall(m.keys, m, bad))):match("a whole number, 0 or more"))
			end
			local deleted = 0
			m:watch(function(_, value) if value == nil then deleted = deleted + 1 end end)
			m:clear()
			luat.sleep(1)
			print(m:count(), m:get(1), deleted, set:count())`))
		const refusal = "a whole number, 0 or more|"
		s.printed("[] 0 0|-1.5 1 2 3 0 1001 1001 k10 1001 500|" + refusal + refusal + refusal + refusal + "0 nil 1001 500")
	})
}

func TestAClearInInitTakesEffectOnlyIfInitSucceeds(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(task(`for i = 1, 3 do luat.crdt.set("s"):add(i) end`))
		s.printed("")
		app := func(end string) string {
			return `return { version = "1.1.0", init = function() local set = luat.crdt.set("s")
				print(set:count()) set:clear() set:add(9) print(set:count(), set:has(1)) ` + end + ` end }`
		}
		state := s.stop()
		if err := s.start(app(`error("no")`), state); err == nil {
			t.Fatal("the failing init started")
		}
		if err := s.start(app(""), state); err != nil {
			t.Fatal(err)
		}
		s.printed("3|1 false|3|1 false")
		s.swap(task(`print(unpack(luat.crdt.set("s"):list()))`))
		s.printed("9")
	})
}
