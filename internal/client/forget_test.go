package client_test

import (
	"fmt"
	"testing"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

func TestForgetDropsSeveralNodesOrNone(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		gone := []*simfleet.Machine{f.b}
		for _, name := range []string{"c", "d"} {
			gone = append(gone, must(f.sim.Start(node.Config{Name: name, Tags: map[string]string{"room": "hall"}})))
		}
		f.passTime()
		for _, m := range gone {
			wantEqual(t, m.Stop(), nil)
		}
		f.passTime()
		for selector, why := range map[string]string{"a": "a is running", "e": `no node "e"`, "room=lab": "room=lab"} {
			_, err := f.Forget(t.Context(), false, "b", selector)
			wantError(t, err, fault.ErrBadInput, why)
		}
		f.passTime()
		f.wantVersions("a running 1.0.0, b offline 1.0.0, c offline 1.0.0, d offline 1.0.0")

		// The tag is a's too, and c is picked twice.
		wantEqual(t, fmt.Sprint(must(f.Forget(t.Context(), false, "b", "room=hall", "c"))), "[{b 0 0} {c 0 0} {d 0 0}]")
		f.passTime()
		f.wantVersions("a running 1.0.0")
	})
}
