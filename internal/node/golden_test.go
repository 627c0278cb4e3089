package node

import (
	"testing"

	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/sim/golden"
)

func TestRecordsOfVersion1(t *testing.T) {
	golden.Record[nodeRecord](t, "node")
	golden.Record[appRecord](t, "app")
	golden.Record[rollout.CrashMarker](t, "crash-marker")
}
