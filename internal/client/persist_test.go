package client_test

import (
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
)

func TestAQueryOutlastsALinkThatBreaksUnderIt(t *testing.T) {
	for name, link := range map[string][2]string{"the client's own": {"(client)", "a"}, "one between nodes": {"a", "b"}} {
		t.Run(name, func(t *testing.T) {
			withFleet(t, func(t *testing.T, f *fleet) {
				const hop = 10 * time.Millisecond
				f.sim.Net.Cut("(client)", "b")
				f.sim.Net.SetLatency(hop, 0)
				c := must(f.sim.Connect(t.Context(), client.Config{Peers: []string{f.a.Addr()}}))
				defer c.Close()
				breakSoon := func() {
					f.passTime()
					time.AfterFunc(hop*3/2, func() { f.sim.Net.Reset(link[0], link[1]) })
				}
				breakSoon()
				for _, status := range c.Status(t.Context()) {
					wantEqual(t, string(status.State)+status.Error, "running")
				}
				breakSoon()
				_, err := c.Vitals(t.Context(), f.b.Node().ID())
				wantEqual(t, err, nil)
			})
		})
	}
}

func TestAQueryToANodeThatHasStoppedFailsSoon(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		id := f.b.Node().ID()
		wantEqual(t, f.b.Stop(), nil)
		f.passTime()
		began := time.Now()
		_, err := f.Vitals(t.Context(), id)
		wantError(t, err, fault.ErrUnreachable, "did not answer")
		if took := time.Since(began); took > time.Second/2 {
			t.Errorf("it took %v", took)
		}
	})
}
