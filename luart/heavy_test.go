//go:build !race

// These only compute, which the race detector makes ten times as slow.

package luart

import (
	"strings"
	"testing"
)

func TestAShortTurnLimitStopsWorkInsideTheLibrary(t *testing.T) {
	for name, code := range map[string]string{
		"a loop":        `while true do end`,
		"a caught loop": `while true do pcall(function() while true do end end) end`,
		"a coroutine":   `coroutine.wrap(function() while true do end end)()`,
		"a pattern":     `text:find("(.-)(.-)%1%2b")`,
		"gsub":          `text:gsub(".", "%0%0")`,
		"sort":          `table.sort(list)`,
		"sort by Go":    `table.sort(list, text.find)`,
		"concat":        `table.concat(list, text:sub(1, 400))`,
		"json.encode":   `local t = {} for _ = 1, 40 do t = { t, t } end luat.json.encode(t)`,
		"json.decode":   `luat.json.decode(numbers)`,
	} {
		t.Run(name, func(t *testing.T) {
			n := start(t, Config{Local: true, TurnLimit: shortTurn, App: appOf(`local luat = require "luat"
				return { version = "1.0.0", init = function()
					local text, list = ("a"):rep(3e7), {}
					local numbers = "[" .. ("1,"):rep(4e6) .. "1]"
					for i = 1, 5e5 do list[i] = i * 7919 % 100003 end
					luat.export("x", { run = function() ` + code + ` end })
				end }`)})
			// On a busy machine, work that has an end may reach it before the limit's timer has run.
			var err error
			for try := 0; err == nil && try < 5; try++ {
				_, err = n.Call(t.Context(), "x.run")
			}
			if err == nil || !strings.Contains(err.Error(), "turn limit") {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestAResultWithSharedPartsDoesNotMultiplyInTheHost(t *testing.T) {
	n := start(t, Config{Local: true, Sandbox: true, App: newOutside(t).app("1.0.0", "", "")})
	if _, err := n.Call(t.Context(), "x.run", `local t = {} for _ = 1, 24 do t = { t, t } end return t`); err == nil {
		t.Error("a result of 32 million parts was copied")
	}
}
