package luaapp

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luaval"
)

// disk holds what a node would have stored.
type disk struct {
	base   []byte
	deltas [][]byte
}

func (d *disk) add(update luaval.Update) {
	if update.Whole {
		d.base, d.deltas = update.Data, nil
	} else if update.Data != nil {
		d.deltas = append(d.deltas, update.Data)
	}
	update.Stored()
}

// save stores what is unsaved, and reports whether the disk then holds the app's state.
func (d *disk) save(app *App) (update luaval.Update, exact bool) {
	update = must(app.CaptureUnsaved(context.Background(), false, func() {}))
	d.add(update)
	state := must(app.Capture(context.Background(), func() {}))
	return update, bytes.Equal(state.Data, must(luaval.Flatten(d.base, d.deltas)))
}

func (s *testNode) eval(code string) (result Evaluation) {
	app := s.app.Load()
	if err := app.main.actor.Run(context.Background(), func() { result = app.Eval(code) }); err != nil {
		s.t.Fatal(err)
	}
	return result
}

func TestARestartAndASwapContinueTheJournal(t *testing.T) {
	const state = `state = {n = 0, rows = {}}, init = function(self)
		for i = #self.rows + 1, 1000 do self.rows[i] = {id = i} end
		print(self.n, self.rows[5].id)
	end }`
	withNode(t, func(s *testNode) {
		d := &s.disk
		expect := func(whole bool) {
			t.Helper()
			if update, exact := d.save(s.app.Load()); !exact || update.Whole != whole || !whole && len(update.Data) > 64 {
				t.Fatalf("exact %v, whole %v, %d bytes", exact, update.Whole, len(update.Data))
			}
		}
		restart := func(source string, old State) {
			t.Helper()
			s.stop()
			if err := s.start(source, old); err != nil {
				t.Fatal(err)
			}
		}
		s.swap(`return { version = "1.0.0", ` + state)
		expect(true)
		first := s.app.Load().Version
		stored := func() State { return must(State{Data: d.base, Version: first, Schema: first}.Replay(d.deltas)) }

		restart(`return { version = "1.0.0", `+state, stored())
		expect(false)
		s.eval(`self.n = 7`)
		expect(false)
		old := stored()
		restart(`return { version = "2.0.0", migrations = {["2.0.0"] = function(old) old.rows[5].id = "five" end}, `+state, old)
		expect(false)
		// The journal has gone on since old.
		restart(`return { version = "1.0.0", `+state, old)
		expect(true)
		s.swap(`return { version = "1.0.1", ` + state)
		expect(false)
		s.printed("0 5|0 5|7 five|7 5|7 5")
	})
}

func TestChangesSeesAWriteToWhatAWaitingHandlerHasJustStored(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.swap(task(``))
		new(disk).save(s.app.Load())
		s.eval(`luat.spawn(function() self.job = {} luat.sleep(5) end)`)
		synctest.Wait()
		before := s.app.Load().Changes()
		if result := s.eval(`self.job.done = true`); result.Error != "" || s.app.Load().Changes() == before {
			t.Errorf("the count has not risen: %+v", result)
		}
	})
}

// A library function that writes to its argument with gopher-lua's methods, or with luavm.Set, fails this.
func TestNoLibraryFunctionWritesPastTheBarrier(t *testing.T) {
	withNode(t, func(s *testNode) {
		s.deps.Library = hostlib.New(hostlib.Config{Machine: new(hostlib.Null)})
		s.swap(task(``))
		names := strings.Fields(s.eval(`functions = {}
			local seen = {}
			local function find(name, value)
				if seen[value] then return end
				seen[value] = true
				if type(value) == "function" then
					functions[name] = value
					print(name)
				elseif type(value) == "table" then
					for key, field in pairs(value) do find(name .. "." .. tostring(key), field) end
				end
			end
			find("luat", luat)
			seen[package.loaded], seen[os.exit], seen[luat.checkpoint] = true, true, true
			find("_G", _G)
			self.ballast = ("x"):rep(1e4)`).Output)
		if len(names) < 150 {
			t.Fatalf("found only %v", names)
		}
		var d disk
		for _, name := range names {
			for _, args := range []string{`a`, `a, b`, `b, a`, `a, 1`, `a, 1, 2`, `a, "k", 2`, `a, 1, 2, 2`, `a, 1, 2, 1, b`, `a, rawequal`, `rawequal, a`} {
				s.eval(`a, b = {3, 1, 2, k = 1}, {__jsontype = "array"} self.a, self.b = a, b`)
				d.save(s.app.Load())
				s.eval(`pcall(functions["` + name + `"], ` + args + `)`)
				if _, exact := d.save(s.app.Load()); !exact {
					t.Errorf("%s(%s) made a change that was not saved", name, args)
				}
			}
		}
	})
}
