package delivery

import (
	"testing"

	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/wire"
)

func TestAHeaderOfVersion1(t *testing.T) {
	want := Header{
		Lane: Replies, paused: true, round: 13, after: 14,
		from: Incarnation{Birth: 1, Run: 2, Crash: 3, Nonce: 4}, to: Incarnation{Birth: 5, Run: 6, Nonce: 7},
		acks: [lanes]ack{Messages: {received: 8, saved: 9, gap: 10}, Replies: {received: 11, gap: 12}},
	}
	golden.Frame(t, "actor-header", want.Append(nil))
	r := wire.NewReader(golden.File(t, "frames/actor-header"))
	if got, err := ReadHeader(&r); err != nil || got != want {
		t.Errorf("read as %+v, %v", got, err)
	}
}
