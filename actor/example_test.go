package actor_test

import (
	"context"
	"fmt"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/vmihailenco/msgpack/v5"
)

// A call that arrives in the middle of a swap is answered by the next version.
func Example() {
	system, _ := actor.New(actor.Config{Node: actor.Node{ID: "n1", Name: "kiosk"}})
	defer system.Close()
	start := func(text string) {
		version, _ := crdt.ParseVersion(text)
		root := system.Begin(version, actor.Options{})
		_ = root.Run(context.Background(), func() {
			_, _ = root.Export("greeter", func(m *actor.Message) (actor.Values, error) {
				var args []string
				if err := msgpack.Unmarshal(m.Args.Data, &args); err != nil {
					return actor.Values{}, err
				}
				return actor.Pack("hello " + args[0] + ", from " + text)
			})
		})
		system.Resume()
	}
	start("1.0.0")

	_ = system.Pause(2*time.Second, actor.Updated)
	_ = system.End()
	args, _ := actor.Pack("hall")
	future := system.Call(system.Ref("greeter", "kiosk"), "greet", args)
	start("1.1.0")

	var greetings []string
	results, _ := future.Wait(context.Background())
	_ = msgpack.Unmarshal(results.Data, &greetings)
	fmt.Println(greetings[0])
	// Output: hello hall, from 1.1.0
}
