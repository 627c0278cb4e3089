package luaapp

import (
	"testing"
	"time"
)

func TestASeriesGivesItsEntriesByTime(t *testing.T) {
	withNode(t, func(n *testNode) {
		n.swap(task(`local s = luat.series("s")
			s:add("c", 30) s:add({ t = "a" }, 10) s:add(false, 20) s:add("d", 30) s:add("now")
			for time, value in s:range(20, 31) do print(time, value) end
			print(s:count(), s:last(5)[1].value.t, s:last()[1].time == luat.now(), #s:last(0), luat.series("other"):count())
			for _, wrong in ipairs { function() s:add() end, function() s:add(print) end, function() s:add(1, 1 / 0) end,
				function() s:last(-1) end, function() luat.series("s", { kep = 1 }) end } do
				print((select(2, pcall(wrong)):match(": (.-):? ")))
			end`))
		n.printed("20 false|30 c|30 d|5 a true 0 0|series:add|series:add|series:add|series:last|luat.series")
	})
}

func TestASeriesOutlivesUpdatesAndAFailedInitAddsNothing(t *testing.T) {
	withNode(t, func(n *testNode) {
		n.swap(task(`luat.series("s"):add(1)`))
		n.printed("")
		old := n.stop()
		if n.start(`return { version = "2.0.0", init = function() luat.series("s"):add(2) error("no") end }`, old) == nil {
			t.Fatal("it started")
		}
		if err := n.start(task(`print(luat.series("s"):count())`), old); err != nil {
			t.Fatal(err)
		}
		n.printed("1")
	})
}

func TestEveryHandleOfASeriesObeysItsLimits(t *testing.T) {
	withNode(t, func(n *testNode) {
		n.swap(task(`luat.series("young", { keep = 100 }) luat.series("small", { size = 1000 })
			local young, small = luat.series("young"), luat.series("small")
			for i = 1, 200 do young:add(i) small:add(i) luat.sleep(1) end
			print(young:count(), small:count() < 100, small:last()[1].value)`))
		time.Sleep(200 * time.Second)
		n.printed("100 true 200")
	})
}
