package client_test

import (
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/trust"
)

func (f *fleet) pin(selector string, pinned bool) {
	must(f.Pin(f.t.Context(), must(f.Select(selector)), pinned))
}

func TestAPinnedNodeStaysUntilItIsUnpinned(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		const tenfold = `migrations = { ["1.1.0"] = { up = function(s) s.total = s.total * 10 end, down = function(s) s.total = s.total / 10 end } },`
		must(f.call("b", "add", 7))
		must(f.publish(till("1.1.0", "", tenfold), client.Publishing{}))
		f.passTime()
		f.pin("b", true)
		rollout := must(f.Rollback(t.Context(), "", "", false, client.Wait{}))
		wantEqual(t, verdicts(rollout)+": "+rollout.Nodes[1].Why, "a done, b pinned: it is pinned, and stays on 1.1.0")
		for _, version := range []string{"2.0.0", "3.0.0", "4.0.0", "5.0.0", "6.0.0", "7.0.0", "8.0.0"} {
			wantEqual(t, verdicts(must(f.publish(till(version, "", ""), client.Publishing{Force: true}))), "a done, b pinned")
			time.Sleep(time.Minute) // for the nodes to remove the files that they no longer need
		}
		wantEqual(t, f.Revoke(t.Context(), f.sim.Owner, []string{f.sim.Invite("other", trust.Publisher).Grant.ID}), nil)

		f.b.Crash()
		f.passTime()
		wantEqual(t, verdicts(must(f.publish(till("9.0.0", "", ""), client.Publishing{}))), "a done, b pinned")
		wantEqual(t, f.b.Start(), nil)
		f.passTime()
		f.wantVersions("a running 9.0.0, b running 1.1.0")
		wantEqual(t, must(f.call("b", "add", 0)), "70")

		f.pin("b", false)
		f.passTime()
		f.wantVersions("a running 9.0.0, b running 9.0.0")
		wantEqual(t, must(f.call("b", "add", 0)), "7")
	})
}

func TestWavesSkipPinnedNodes(t *testing.T) {
	withThree(t, func(_ *testing.T, f *fleet) {
		f.pin("a", true)
		must(f.publish(till("1.1.0", "", `ready = function(self) return self.total > 0 end,`), client.Publishing{}))
		must(f.call("c", "add", 1))

		// The first wave is b, which is not ready, and is pinned only then.
		must(f.publish(till("1.2.0", "", ""), inWaves("1,100%")))
		f.passTime()
		f.wantVersions("a running 1.0.0, b running 1.1.0, c running 1.1.0")
		f.pin("b", true)
		must(f.call("b", "add", 1))
		f.passTime()
		f.wantVersions("a running 1.0.0, b running 1.1.0, c running 1.2.0")
		f.wantRollout("")
	})
}
