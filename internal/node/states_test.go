package node

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

func TestTheLastThreeAbandonedStatesAreKept(t *testing.T) {
	s := states{dir: t.TempDir()}
	for _, word := range []string{"one", "two", "three", "four"} {
		self, root := luaval.NewTable(), luaval.NewTable()
		luavm.Set(self, lua.LString(word), lua.LTrue)
		luavm.Set(root, lua.LNumber(1), self)
		s.abandon(luaapp.State{Data: luaval.Save(root, nil, 0)})
	}
	for suffix, word := range map[string]string{"": "four", "-2": "three", "-3": "two"} {
		if text, err := os.ReadFile(filepath.Join(s.dir, "abandoned-state"+suffix+".lua")); !strings.Contains(string(text), word) {
			t.Errorf("the file with %q holds %q: %v", suffix, text, err)
		}
	}
}
