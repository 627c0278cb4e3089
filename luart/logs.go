package luart

import (
	"context"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

// LogEntry is one line that a node or its app has logged or printed.
type LogEntry = logbook.Entry

// LogQuery picks log entries. The zero value means all that the nodes in reach have kept.
type LogQuery struct {
	// Node is a name or an id, and App leaves out the nodes of other apps.
	Node, App string
	// Since, if positive, leaves out what is older.
	Since time.Duration
	// Level is the lowest one wanted: debug, info, warn or error. What the app prints is info.
	Level string
	// Tail, if positive, keeps only that many of the latest entries.
	Tail int
	// Follow goes on with new entries until the context ends. A reader that falls behind misses lines, and is told so.
	Follow bool
}

// Logs calls each with the fleet's log entries, merged by time.
func (f *Fleet) Logs(ctx context.Context, query LogQuery, each func(LogEntry)) error {
	if _, err := logbook.ParseLevel(query.Level); err != nil {
		return fault.Input(err)
	}
	var only mesh.Member
	if query.Node != "" {
		var err error
		if only, err = f.reachable(query.Node); err != nil && (!query.Follow || only.ID == "") {
			return err
		}
	}
	f.console.Logs(ctx, func(m mesh.Member) bool {
		return (only.ID == "" || m.ID == only.ID) && (query.App == "" || m.App == query.App)
	},
		logbook.Query{Since: query.Since, Level: query.Level, Tail: query.Tail, Follow: query.Follow}, each)
	return nil
}
