package luart

import (
	"testing"
	"time"
)

const shortTurn = 10 * time.Millisecond

func TestAShortTurnLimitLeavesTheHooksTheirTime(t *testing.T) {
	ctx, owner := t.Context(), Access{Home: t.TempDir(), NoMDNS: true}
	app := func(version, migrations string) string {
		return `local function work() local till = os.clock() + 0.06 while os.clock() < till do end end
			work()
			return { name = "slow", version = "` + version + `", state = { rows = {} },
				migrations = { ` + migrations + ` },
				ready = function() work() return true end, health = function() work() return true end, teardown = work,
				init = function(self) work() for i = 1, 3e4 do self.rows[i] = { i } end end }`
	}
	config := Config{Home: owner.Home, App: appOf(app("1.0.0", "")), TurnLimit: shortTurn, Checkpoint: shortTurn, Probation: 200 * time.Millisecond}
	n := start(t, config)
	fleet := must(Connect(ctx, owner))
	defer fleet.Close()
	_, err := fleet.Publish(ctx, must(BuildFS(ctx, appOf(app("1.1.0", `["1.1.0"] = { up = work, down = work }`)))), Publishing{Wait: Wait{Healthy: true}})
	if status := n.Status(); err != nil || status.Error != "" || status.Notice != "" || status.Errors > 0 {
		t.Errorf("got %v, %+v", err, status)
	}
	must(0, n.Close())
	if status := start(t, config).Status(); status.State != "running" || status.Version != "1.1.0" {
		t.Errorf("after a restart: %+v", status)
	}
}

func TestAShortTurnDoesNotPayForTheTopLevelOfASharedMigration(t *testing.T) {
	n := start(t, Config{Local: true, TurnLimit: 20 * shortTurn, App: appOf(`local luat = require "luat"
		local till = os.clock() + 0.4 while os.clock() < till do end
		local function same(value) return value end
		return { version = "2.0.0", migrations = { ["2.0.0"] = { shared = { m = { up = same, down = same } } } }, init = function()
			luat.export("x", { set = function() luat.crdt.map("m"):set("k", 1) end })
		end }`)})
	if _, err := n.Call(t.Context(), "x.set"); err != nil {
		t.Error(err)
	}
}
