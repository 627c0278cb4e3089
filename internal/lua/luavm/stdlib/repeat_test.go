package stdlib

import (
	"errors"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

func TestRepeatGivesEverySize(t *testing.T) {
	m := engine.New(1 << 30)
	for _, unit := range []string{"a", "abc", strings.Repeat("xy", 40000) + "z"} {
		for _, size := range []int{0, 1, 7, 65535, 65536, 65537, 300001} {
			if want := strings.Repeat(unit, size/len(unit)+1)[:size]; repeat(m, unit, size) != want {
				t.Errorf("%d bytes of a unit of %d are wrong", size, len(unit))
			}
		}
	}
}

func TestAnInterruptStopsALongRepeat(t *testing.T) {
	m := engine.New(1 << 30)
	m.Interrupt(errors.New("stop"))
	defer func() {
		if recover() == nil {
			t.Error("it ran to its end")
		}
	}()
	repeat(m, "a", 1<<20)
}
