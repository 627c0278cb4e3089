package client_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

func TestLogsAreMergedByTimeAndFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sim := must(simfleet.New(1))
		defer sim.Close()
		var machines []*simfleet.Machine
		for _, name := range []string{"a", "b"} {
			book := logbook.Open(t.TempDir(), nil)
			defer book.Close()
			machines = append(machines, must(sim.Start(node.Config{Name: name, Logbook: book, Stdout: book.Printer("stdout", nil)})))
		}
		must(sim.Publish(t.Context(), till("1.0.0", "", ""), client.Publishing{Wait: client.Wait{Expect: 2}}))
		add := func(n int) {
			time.Sleep(time.Second) // of the bubble's clock, so that the entries' times differ
			must(machines[n%2].Call(t.Context(), "till", "add", n))
		}
		for n := range 4 {
			add(n)
		}
		c := must(sim.Connect(t.Context(), client.Config{}))
		defer c.Close()
		read := func(only string, query logbook.Query) string {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			var lines []string
			c.Logs(ctx, func(m mesh.Member) bool { return only == "" || m.Name == only }, query, func(entry logbook.Entry) {
				lines = append(lines, entry.Node+" "+entry.Message)
				if query.Follow && len(lines) == 1 {
					add(4)
				}
			})
			return strings.Join(lines, ", ")
		}
		wantEqual(t, read("", logbook.Query{Tail: 3}), "b added 1, a added 2, b added 3")
		wantEqual(t, read("a", logbook.Query{Tail: 2}), "a added 0, a added 2")
		wantEqual(t, read("", logbook.Query{Tail: 1, Follow: true}), "b added 3, a added 4")
	})
}
