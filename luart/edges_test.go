package luart

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	lua "github.com/yuin/gopher-lua"
)

type cents struct{ amount int }

func (c cents) MarshalJSON() ([]byte, error) { return strconv.AppendInt(nil, int64(c.amount), 10), nil }

func (c *cents) UnmarshalJSON(text []byte) (err error) {
	c.amount, err = strconv.Atoi(string(text))
	return err
}

func TestAStructWithOnlyJSONMethodsKeepsItsValue(t *testing.T) {
	n := startRules(t, nil, `double = function(_, prices) return { prices[1] * 2 } end`)
	gives(t, n, []cents{{10}}, "x.double", []cents{{5}})
	_ = failsWith[cents](t, n, "the JSON of a luart.cents", "x.echo", "five")
}

// The race detector judges this one.
func TestATaskThatWaitsInGoHasUnwoundBeforeItsStateIsSaved(t *testing.T) {
	for range 20 {
		waiting, ended := make(chan struct{}), make(chan struct{})
		wait := func(ctx context.Context) { close(waiting); <-ctx.Done(); close(ended) }
		n := start(t, Config{
			Local: true, Modules: map[string]Module{"m": Functions{"wait": wait}},
			App: rulesApp("1.0.0", "", `luat.spawn(function() self.rows = { {} } m.wait() end)`),
		})
		<-waiting
		if err := n.Close(); err != nil {
			t.Fatal(err)
		}
		<-ended
	}
}

func TestALoaderPopsWhatLuaHasLeft(t *testing.T) {
	pop := func(L *lua.LState) int { L.Push(L.CheckTable(1).Remove(-1)); return 1 }
	loader := func(L *lua.LState) int {
		L.Push(L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{"pop": pop}))
		return 1
	}
	n := start(t, Config{Local: true, Modules: map[string]Module{"m": Loader(loader)}, App: rulesApp("1.0.0",
		`drain = function() local t = { 1, 2, 3, 4, 5 } return { m.pop(t), table.remove(t), m.pop(t), table.remove(t, 1), m.pop(t), #t } end`, "")})
	gives(t, n, []int{5, 4, 3, 1, 2, 0}, "x.drain")
}

func TestWatchTellsOfAnEditThatIsRefused(t *testing.T) {
	file := filepath.Join(t.TempDir(), "app.lua")
	save := func(source string) {
		if err := os.WriteFile(file, []byte(source), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	save(`return { version = "1.1.0" }`)
	changes := start(t, Config{Local: true, File: file, Watch: true}).Watch(t.Context())
	for _, edit := range [][2]string{{`return {`, "app.lua:1"}, {`return { version = "1.0.0" }`, "1.1.0"}, {`return { version = "1.2.0" }`, ""}} {
		save(edit[0])
		for status := range changes {
			if strings.Contains(status.Notice, edit[1]) && (status.Notice == "") == (edit[1] == "") {
				break
			}
		}
	}
}
