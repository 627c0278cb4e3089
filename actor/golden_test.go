package actor

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/sim/golden"
	"github.com/luat-go/luat-go/internal/wire"
)

func TestRecordsOfVersion1(t *testing.T) {
	golden.Record[savedSystem](t, "queues")
}

// Two systems write the items of version 1, so they also read them. The header and the call's number are random.
func TestMessagesAndRepliesOfVersion1(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	version, err := crdt.ParseVersion("1.2.3")
	must(err)
	var items sync.Map // by sender: the latest that it sent, without the call's number
	var deliveries sync.WaitGroup
	defer deliveries.Wait()
	systems, roots := map[string]*System{}, map[string]*Actor{}
	for _, id := range []string{"a", "b"} {
		systems[id], err = New(Config{Node: Node{ID: id, Name: "node-" + id}, Send: func(to string, frame []byte, _ bool) {
			frame = append([]byte(nil), frame...)
			r := wire.NewReader(frame)
			for range 16 { // the header
				r.Uint()
			}
			for range r.Count() {
				r.Uint() // the item's place in the session
				item := wire.NewReader(r.Bytes())
				item.Uint()
				items.Store(id, item.Rest())
			}
			deliveries.Go(func() { _ = systems[to].Receive(id, frame) }) // a refusal leaves the call unanswered
		}})
		must(err)
		defer systems[id].Close()
		roots[id] = systems[id].Begin(version, Options{})
	}
	must(roots["b"].Run(t.Context(), func() {
		_, err = roots["b"].Export("till", func(m *Message) (Values, error) {
			var cents int
			if err := unpack(m.Args, &cents); err != nil || cents < 0 {
				return Values{}, errors.Join(err, errors.New("no refunds"))
			}
			return Pack(fmt.Sprintln(m.Method, cents, m.Args.Refs[0].Name(), m.Version, m.Rules.Compatible))
		})
	}))
	must(err)
	for id, other := range map[string]string{"a": "b", "b": "a"} {
		systems[id].Resume()
		systems[id].Meet(Peer{Node: Node{ID: other, Name: "node-" + other}, Version: version, Connected: true})
	}
	till, err := systems["a"].Ref("till", "b").With(Rules{Compatible: ">=1.2"})
	must(err)

	for _, call := range []struct {
		name  string
		cents int
		want  string
	}{{"call", 250, "pay 250 receipts 1.2.3 >=1.2\n"}, {"failed-call", -1, "error on node-b: no refunds"}} {
		args := pack(call.cents, systems["a"].Ref("receipts", "a"))
		var future *Future
		must(roots["a"].Run(t.Context(), func() { future, err = roots["a"].Call(till, "pay", args) }))
		must(err)
		var got string
		results, err := future.Wait(t.Context())
		if failure, failed := errors.AsType[*Error](err); failed {
			got = fmt.Sprintf("%s on %s: %s", failure.Kind, failure.Node, failure.Message)
		} else {
			must(unpack(results, &got))
		}
		if got != call.want {
			t.Errorf("%s gave %q, %v", call.name, got, err)
		}
		for id, name := range map[string]string{"a": "actor-" + call.name, "b": "actor-" + call.name + "-reply"} {
			written, _ := items.Load(id)
			golden.Frame(t, name, written.([]byte))
		}
	}
}
