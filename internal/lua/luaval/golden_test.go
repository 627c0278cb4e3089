package luaval

import (
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
)

func TestRecordsOfVersion1(t *testing.T) {
	golden.Record[savedRef](t, "reference")
}
