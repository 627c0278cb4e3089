package luaapp

import (
	"context"
	"testing"

	"github.com/luat-go/luat-go/actor"
)

func TestPrograms(t *testing.T) {
	modules := map[string]string{
		"adder":   `local M = {} function M:init(n) self.n = n end function M:add(k) self.n = self.n + k return self.n end return M`,
		"factory": `local luat = require "luat" return function(name) luat.sleep(1) luat.export(name, { hi = function() return "hi" end }) return { ping = function() return name end } end`,
		"broken":  `error("no good")`,
	}
	for name, c := range map[string][2]string{
		"results keep their count": {`print(select("#", x:echo(1, nil, {}, nil):await()), select("#", x:echo():await()))`, "4 0"},
		"await works anywhere": {`
			print(pcall(function() return x:slow(1, "pcall"):await() end))
			print(setmetatable({}, { __index = function(_, k) return x:slow(1, k):await() end }).meta)
			local t = {3, 1, 2} table.sort(t, function(a, b) return x:echo(a < b):await() end) print(table.concat(t))
			print(coroutine.wrap(function() return x:slow(1, "co"):await() end)())`, "true pcall|meta|123|co"},
		"an error has a kind and prints well": {`
			local ok, e = x:fail():try() print(ok, e.kind, e.message, e.node, e.traceback:match("app.lua:%d+"))
			print("got " .. select(2, pcall(function() x:ecko():await() end)))`,
			`! x.fail: app.lua:5: boom|false error app.lua:5: boom pi app.lua:5|got no_method: x has no method "ecko"; did you mean "echo"? (on pi)`},
		"a function in a message is named": {`print(pcall(x.echo, x, 1, { on = { done = print } }))`,
			"false app.lua:8: ref:echo: the field on.done of argument 2 is a function, which cannot travel; use data, or in a message wrap it in luat.object"},
		"structured errors and versions print": {`
			luat.export("e", { e = function() error { code = 7, message = "jam" } end })
			print(("%s in %s"):format(select(2, luat.ref("e", "pi"):e():try()), self.version))`,
			"! e.e: app.lua:9: code = 7, message = jam|app.lua:9: code = 7, message = jam (on pi) in 1.0.0"},
		"a dot for a colon":              {`x.echo(1)`, "! a task: app.lua:8: call it with a colon: ref:echo(...)"},
		"timeout only stops the waiting": {`local f = x:slow(5, "late") print(select(2, f:timeout(1):try()).kind, f:await())`, "timeout late"},
		"next chains": {`
			print(x:echo(1):next(function(n) return x:echo(n + 1) end):next(function(n) return n * 10, print end):await() == 20)
			print(x:nope():next(error):next(nil, function(e) return e.kind end):await())`, "true|no_method"},
		"all keeps the order": {`
			print(unpack(luat.all { x:slow(2, "a"), x:slow(1, "b"), "c" }:await()))
			print(#luat.all {}:await(), (luat.all { x:echo(), x:nope() }:try()))`, "a b c|0 false"},
		"an object travels by reference": {`
			local o = luat.object { n = 0, bump = function(self) self.n = self.n + 1 return self.n, self end }
			local far = x:echo(o):await()
			local n, again = far:bump():await()
			print(o:bump(), n, again == far, ({ [x] = "key" })[x:echo(x):await()])`, "2 1 true key"},
		"child actors": {`
			print(luat.actor("adder", 40):add(2):await())
			luat.discover("kid", function(ref) print("found", ref, ref:hi():await()) end)
			local name = luat.actor("factory", "kid"):ping():await() luat.sleep(1) print(name)
			print(select(2, luat.actor("broken"):m():try()).kind)`,
			"42|found kid@pi hi|kid|! the start of the actor broken: broken.lua:1: no good|no_receiver"},
		"sender and info": {`
			luat.export("who", { ask = function() local s = luat.sender() return s.node, s.version, s.connected end })
			print(luat.ref("who", "pi"):ask():await())
			local far = luat.info(luat.ref("x", "far")) print(far.node, far.version, far.connected, luat.sender())`, "pi 1.0.0 true|far nil false nil"},
		"rules": {`
			print(select(2, luat.with(luat.ref("x", "far"), { ttl = 1 }):m():try()).kind)
			print(pcall(luat.with, x, { durabel = true }))`, `expired|false app.lua:10: luat.with: unknown option "durabel"; did you mean "durable"?`},
		"timers and tasks": {`
			local n, every = 0
			every = luat.every(1, function() n = n + 1 if n == 3 then every:cancel() end end)
			luat.after(1, error):cancel()
			local job = luat.spawn(function(s) luat.sleep(s) print("never") end, 9)
			local t0 = luat.now() luat.sleep(5) job:cancel() print(n, luat.now() - t0)
			print(pcall(luat.after, "soon", print))`, `3 5|false app.lua:14: luat.after: argument 1 is a string ("soon"), wanted a number of seconds, 0 or more`},
		"a mirror reorders, edits and rejects": {`
			local held
			local m = luat.mirror {
				send = function(msg, pass) msg.meta.from = msg.from.name .. msg.version pass(msg) end,
				receive = function(msg, pass)
					if msg.args[1] == "no" then return msg:reject("refused") elseif msg.args[1] == "bad" then error("oops") end
					msg.args[msg.args.n + 1] = msg.meta.from
					if not held then held = msg else pass(msg) pass(held) end
				end }
			luat.export("p", { p = function(_, ...) print(...) end })
			luat.send(luat.ref("p", "pi"), "p", "first") luat.ref("p", "pi"):p("second"):await()
			print(select(2, x:echo("no"):try())) print(select(2, x:echo("bad"):try()).kind)
			m:uninstall() print(x:echo("no"):await())`,
			"second pi1.0.0|first pi1.0.0|rejected: refused (on pi)|! a mirror's receive: app.lua:13: oops|rejected|no"},
		"shared data": {`
			local c, s, m = luat.crdt.counter("c"), luat.crdt.set("s"), luat.crdt.map("m")
			c:watch(print) s:watch(print) m:watch(function(k, v) print(k, v and v.n) end)
			c:add(2) c:add(-5) s:add("b") s:add(10) s:add(9) s:remove("b") m:set("k", { n = 1 }) m:set("gone", 1) m:delete("gone")
			print(c:value(), table.concat(s:list(), ","), s:has(9), m:get("k").n, m:get("gone", "default"), next(m:all()) , x:echo(c):await():value())`,
			"-3|9 true|10 true|b false|k 1|gone nil|-3 9,10 true 1 default k -3"},
	} {
		t.Run(name, func(t *testing.T) {
			withNode(t, func(s *testNode) {
				s.modules = modules
				s.swap(task(c[0]))
				s.printed(c[1])
			})
		})
	}
}

func TestUpdateMessageTranslatesWhatAnOlderMajorSent(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(`return { version = "1.0.0", teardown = function()
			local x = luat.ref("x", "pi")
			luat.send(x, "add", 1) luat.send(x, "odd") luat.send(luat.with(x, { unversioned = true }), "put", { n = 2 })
		end }`)
		s.swap(`return { version = "2.0.0",
			init = function() luat.export("x", { put = function(_, t) print(t.n, luat.sender().version) end }) end,
			updateMessage = function(self, msg)
				assert(msg.method == "add", "unknown")
				return { method = "put", args = { { n = msg.args[1] } } }
			end }`)
		s.printed("1 1.0.0|! updateMessage: app.lua:4: unknown|2 2.0.0")
	})
}

func benchmark(b *testing.B, loop string) {
	s := newTestNode(b)
	s.modules = map[string]string{"child": `local n = 0 return { add = function(_, k) n = n + k return n end }`}
	s.swap(`return { version = "1.0.0", init = function()
		local child = luat.actor("child")
		luat.export("bench", { run = function(_, count) for i = 1, count do ` + loop + ` end child:add(0):await() end })
	end }`)
	b.ReportAllocs()
	b.ResetTimer()
	system := s.deps.System
	must(system.Call(system.Ref("bench", "pi"), "run", must(actor.Pack(b.N))).Wait(context.Background()))
}

func BenchmarkLocalCall(b *testing.B) { benchmark(b, `child:add(1):await()`) }
func BenchmarkLocalSend(b *testing.B) { benchmark(b, `luat.send(child, "add", 1)`) }

func BenchmarkSwapPause(b *testing.B) {
	s := newTestNode(b)
	source := `return { version = "1.0.0", state = { items = false }, init = function(self)
		if not self.items then self.items = {} for i = 1, 1000 do self.items["key" .. i] = i end end
		luat.export("x", {})
	end }`
	s.swap(source)
	b.ReportAllocs()
	for b.Loop() {
		b.StopTimer()
		next := must(s.load(source))
		b.StartTimer()
		if err := next.Start(context.Background(), s.stop()); err != nil {
			b.Fatal(err)
		}
		s.app.Store(next)
	}
}

func TestAnEmptyListStaysAListThroughMessagesSharedDataAndState(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(task(`local json, m = luat.json, luat.crdt.map("m")
			m:set("k", json.decode('{"tags":[]}'))
			self.list, self.record = json.array(), {}
			print(json.encode({ x:echo(json.array()):await(), x:echo({}):await(), m:get("k"), luat.crdt.set("s"):list() }))`))
		s.printed(`[[],{},{"tags":[]},[]]`)
		const next = `return { version = "1.1.0", state = { list = 0, record = 0 },
			init = function(self) print(luat.json.encode({ self.list, self.record })) end }`
		s.swap(next)
		if err := s.start(next, State{Data: s.stop().Data}); err != nil {
			t.Fatal(err)
		}
		s.printed("[[],{}]|[[],{}]")
	})
}

func TestAListPastAMillionItemsStaysWhole(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(task(`self.list = luat.json.decode("[" .. ("true,"):rep(2^20 + 4) .. "7]")
			local echoed = x:echo(self.list):await()
			print(#echoed, echoed[#echoed], luat.json.encode(echoed):sub(-7))`))
		s.printed("1048581 7 true,7]")
		const next = `return { version = "1.1.0", state = { list = 0 }, init = function(self) print(#self.list, self.list[2^20 + 5]) end }`
		s.swap(next)
		if err := s.start(next, State{Data: s.stop().Data}); err != nil {
			t.Fatal(err)
		}
		s.printed("1048581 7|1048581 7")
	})
}

func TestUpdateMessageCannotWait(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(`return { version = "1.0.0", teardown = function() luat.send(luat.ref("x", "pi"), "f") end }`)
		s.swap(`return { version = "2.0.0", updateMessage = function() luat.sleep(1) end,
			init = function() luat.export("x", { f = print }) luat.after(1, function() luat.sleep(1) print("others may") end) end }`)
		s.printed("! updateMessage: app.lua:1: updateMessage cannot wait, since later messages would overtake this one; wait in the handler|others may")
	})
}
