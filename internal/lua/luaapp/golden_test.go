package luaapp

import (
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
)

func TestRecordsOfVersion1(t *testing.T) {
	golden.Record[State](t, "state")
	golden.Record[Evaluation](t, "evaluation")
}
