package luaapp

import (
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
)

func TestRecordsOfVersion1(t *testing.T) {
	type withRetiredKey struct {
		State `msgpack:"State,inline"`
		Gone  []string `msgpack:"Gone"`
	}
	golden.Record[withRetiredKey](t, "state")
	golden.Record[Evaluation](t, "evaluation")
}
