package luaapp

import (
	"os"
	"testing"
	"testing/synctest"
	"time"
)

const worker = `local luat = require "luat"
local kept
return {
	echo = function(_, ...) return ... end,
	keep = function(_, t) kept = t return t end,
	kept = function() return kept.n end,
	slow = function(_, seconds) luat.sleep(seconds) return "slept" end,
	back = function(_, to, depth) return depth == 0 and "bottom" or to:back(depth - 1):await() end,
	read = function() return io.read() end,
}`

func withWorker(t *testing.T, code string, test func(*testNode)) {
	withNode(t, func(s *testNode) {
		s.modules = map[string]string{"worker": worker}
		s.swap(task(`local w = luat.actor("worker") w:echo():await() ` + code))
		test(s)
	})
}

func TestALocalCallIsTheSameOnTheCallersGoroutine(t *testing.T) {
	for name, c := range map[string][2]string{
		"values are copies": {`local sent = {n = 1}
			local got = w:keep(sent):await()
			sent.n, got.n = 2, 3
			print(w:kept():await())
			luat.send(w, "keep", sent) sent.n = 4
			print(w:kept():await())`, "1|2"},
		"each await of one future has a copy": {`local f = w:echo({}) print(f:await() == f:await())`, "false"},
		"what belongs to a Lua state is made anew": {`
			local list, null, ref, long = w:echo(luat.json.decode("[]"), luat.json.null, w, ("x"):rep(1e5)):await()
			print(luat.json.encode(list), null == luat.json.null, ref == w, #long)`, "[] true true 100000"},
		"a table that contains itself is refused": {`local t = {} t[1] = t print((pcall(function() w:echo(t):await() end)))`, "false"},
		"other turns run while the handler waits": {`luat.after(1, function() print("timer") end) print(w:slow(2):await())`, "timer|slept"},
		"two actors call each other deeply": {`
			local me me = luat.object { back = function(_, depth) return w:back(me, depth):await() end }
			print(w:back(me, 500):await())`, "bottom"},
		"a cancelled caller leaves the handler alone": {`
			local caller = luat.spawn(function() print(w:slow(2):await()) end)
			luat.sleep(1) caller:cancel()
			print(w:slow(3):await())`, "slept"},
	} {
		t.Run(name, func(t *testing.T) { withWorker(t, c[0], func(s *testNode) { s.printed(c[1]) }) })
	}
}

func TestASwapEndsACallerAndItsGuestWithinTheGrace(t *testing.T) {
	withWorker(t, `print(w:slow(3600):await())`, func(s *testNode) {
		synctest.Wait()
		began := time.Now()
		s.swap(task(`print("next")`))
		if took := time.Since(began); took != grace {
			t.Errorf("the swap took %v", took)
		}
		s.printed("next")
	})
}

func TestACallerOutlivesAHandlerThatIsBlockedOnItsGoroutine(t *testing.T) {
	s := newTestNodeWithLimit(t, 40*time.Millisecond)
	never, writer, err := os.Pipe()
	defer must(writer, err).Close()
	defer func(stdin *os.File) { os.Stdin = stdin }(os.Stdin)
	os.Stdin = never
	s.modules = map[string]string{"worker": worker}
	s.swap(task(``))
	s.eval(`w = luat.actor("worker") w:echo():await()`)
	done := make(chan Evaluation)
	app := s.app.Load()
	app.main.actor.Spawn(func() {
		done <- app.Eval(`local _, e = w:read():try() print(e.message:match("without a pause"), w:echo("alive"):await())`)
	})
	if got := <-done; got.Output != "without a pause\talive\n" {
		t.Errorf("got %+v", got)
	}
}
