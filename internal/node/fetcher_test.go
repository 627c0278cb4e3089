package node_test

import (
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

func TestANodeThatHasHadItsWaveStopsFetchingTheBase(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		b := must(s.Start(node.Config{Name: "b"}))
		time.Sleep(time.Minute)
		// The base is announced, and its files are lost with the memory that held them.
		s.a.SetFull(true)
		b.SetFull(true)
		_, _ = s.Publish(s.Context(), app("1.1.0", "", ""), client.Publishing{})
		for _, m := range []*simfleet.Machine{s.a, b} {
			m.Crash()
			m.SetFull(false)
		}
		s.ok(s.a.Start())
		s.ok(b.Start())
		time.Sleep(time.Minute)
		must(s.Publish(s.Context(), app("1.2.0", "", ""), client.Publishing{Waves: "1,100%", Wait: client.Wait{None: true}}))
		lostBase := b.Node().Known("app").Waves.Base.Version.String() == "1.1.0"
		time.Sleep(5 * time.Minute)
		if got := b.Node().Status(); !lostBase || got.Version != "1.2.0" || got.Error != "" {
			s.Fatalf("the base is the lost release: %v; got %+v", lostBase, got)
		}
	})
}
