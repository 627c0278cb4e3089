package mesh

import (
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/wire"
)

func FuzzRecords(f *testing.F) {
	raw := wire.Marshal(record{Name: "a", Links: []string{"b"}, Tags: map[string]string{"k": "v"}, Rivals: []rival{{1, 2}}})
	f.Add(envelope{id: "a", version: newVersion(1, 1), absent: time.Hour, raw: raw}.appendTo(nil))
	f.Add(envelope{id: "b", version: newVersion(9, 1).as(forgotten)}.appendTo(nil))
	f.Add(wire.Marshal(saved{savedFormat, []savedMember{{"a", uint64(newVersion(1, 1)), 1, raw}}}))
	config := newFleet(f, nil).config("me", client)
	f.Fuzz(func(t *testing.T, data []byte) {
		config.Saved = data
		m, _ := New(config)
		defer m.Close()
		_ = readEnvelopes(data, false, func(envelope) {})
		m.loop.locked(func() { _ = m.flooder.handleRecords(&peer{}, 0, data) })
		config.Saved = m.Snapshot()
		restored, _ := New(config)
		defer restored.Close()
		if len(restored.Members()) != len(m.Members()) {
			t.Errorf("%v came back as %v", m.Members(), restored.Members())
		}
	})
}

// FuzzFrames has a member send any frame at all. The fleet must still work.
func FuzzFrames(f *testing.F) {
	for kind := range byte(FirstKind + 1) {
		f.Add(kind, true, []byte{0, 1, 4, 'e', 'c', 'h', 'o'})
		f.Add(kind, false, []byte{3, 1, 1, 'a', 1, 'b', 1, 'c', 9})
	}
	f.Fuzz(func(t *testing.T, kind byte, routed bool, data []byte) {
		simulate(t, func(_ *testing.T, f *fleet) {
			a, b, c := f.chain()
			r := a.router.routeTo(c.ID())
			if routed {
				r.send(kind, Urgent, data)
			} else {
				r.peer.link.Send(Urgent, kind, nil, data)
			}
			time.Sleep(10 * time.Second)
			f.echo(a, b)
			f.echo(c, a)
		})
	})
}
