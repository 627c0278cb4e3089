package luart_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"testing/fstest"

	"github.com/luat-go/luat-go/luart"
)

// A host follows a good update, and then one that fails.
func ExampleNode_Watch() {
	home := orExit(os.MkdirTemp("", "home"))
	defer os.RemoveAll(home)

	ctx := context.Background()
	node := orExit(luart.Start(ctx, luart.Config{App: counterApp("1.0.0"), Home: home, NoMDNS: true, Listen: "127.0.0.1:0"}))
	defer node.Close()
	changes := node.Watch(ctx)

	fleet := orExit(luart.Connect(ctx, luart.Access{Home: home, NoMDNS: true}))
	defer fleet.Close()
	broken := counterApp("1.2.0")
	broken["app.lua"].Data = bytes.Replace(broken["app.lua"].Data, []byte("luat.export"), []byte(`error("boom") luat.export`), 1)
	for _, app := range []fstest.MapFS{counterApp("1.1.0"), broken} {
		_, _ = fleet.Publish(ctx, orExit(luart.BuildFS(ctx, app)), luart.Publishing{}) // the watch tells
	}

	for status := range changes {
		if status.State == "running" {
			fmt.Println("runs", status.Version)
		} else if status.State == "failed" {
			fmt.Println("stays on", status.Version, "after", status.Error)
			break
		}
	}
	// Output:
	// runs 1.0.0
	// runs 1.1.0
	// stays on 1.1.0 after init: app.lua:6: boom
}
