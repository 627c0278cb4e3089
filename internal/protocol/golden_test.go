package protocol

import (
	"testing"

	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

func TestRecordsOfVersion1(t *testing.T) {
	golden.Record[catalog.Announcement](t, "announcement")
	golden.Record[Answer](t, "answer")
	golden.Record[Call](t, "call")
	golden.Record[Eval](t, "eval")
	golden.Record[Logs](t, "logs")
	golden.Record[logbook.Query](t, "logs-query")
	golden.Record[Snapshot](t, "snapshot")
	golden.Record[Status](t, "status")
	golden.Record[Watch](t, "watch")
}
