package luart_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing/fstest"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/luart"
	lua "github.com/yuin/gopher-lua"
)

// counterApp stands for an embed.FS.
func counterApp(version string) fstest.MapFS {
	return fstest.MapFS{"app.lua": {Data: []byte(`
		local luat = require "luat"
		return {
			name = "counter", version = "` + version + `", state = { count = 0 },
			init = function(self)
				luat.export("counter", {
					add = function(_, n) self.count = self.count + n; return self.count end,
				})
			end,
		}`)}}
}

func orExit[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func Example() {
	ctx := context.Background()
	node, err := luart.Start(ctx, luart.Config{App: counterApp("1.0.0"), Local: true})
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close()

	fmt.Println(node.Call(ctx, "counter.add", 5))
	_, err = node.Call(ctx, "counter.subtract", 5)
	if failure, ok := errors.AsType[*actor.Error](err); ok {
		fmt.Println(failure.Kind)
	}
	// Output:
	// 5 <nil>
	// no_method
}

func ExampleFunctions() {
	type reading struct {
		Celsius float64 `json:"celsius"`
	}
	probe := luart.Functions{
		"shout": strings.ToUpper,
		"read": func(_ context.Context, pin uint8) (reading, error) {
			if pin != 4 {
				return reading{}, fmt.Errorf("nothing is on pin %d", pin)
			}
			return reading{21.5}, nil
		},
	}
	app := fstest.MapFS{"app.lua": {Data: []byte(`
		local probe = require("luat").host("probe")
		return {
			version = "1.0.0", requires = { "probe" },
			init = function()
				print(probe.shout("reading"), probe.read(4).celsius)
				print(select(2, pcall(probe.read, 5)):match("nothing.*"))
			end,
		}`)}}
	node := orExit(luart.Start(context.Background(), luart.Config{
		App: app, Local: true, Stdout: os.Stdout, Modules: map[string]luart.Module{"probe": probe},
	}))
	defer node.Close()
	// Output:
	// READING	21.5
	// nothing is on pin 5
}

// A Loader suits a module that is already written for gopher-lua.
func ExampleLoader() {
	loader := func(L *lua.LState) int {
		module := L.NewTable()
		L.SetField(module, "shout", L.NewFunction(func(L *lua.LState) int {
			L.Push(lua.LString(strings.ToUpper(L.CheckString(1))))
			return 1
		}))
		L.Push(module)
		return 1
	}
	app := fstest.MapFS{"app.lua": {Data: []byte(`
		local text = require("luat").host("text")
		return {
			version = "1.0.0", requires = { "text" },
			init = function() print(text.shout("hello")) end,
		}`)}}
	node := orExit(luart.Start(context.Background(), luart.Config{
		App: app, Local: true, Stdout: os.Stdout, Modules: map[string]luart.Module{"text": luart.Loader(loader)},
	}))
	defer node.Close()
	// Output: HELLO
}

// A node with the same home and name resumes its state.
func ExampleNode_Close() {
	home := orExit(os.MkdirTemp("", "home"))
	defer os.RemoveAll(home)

	ctx := context.Background()
	for range 2 {
		node := orExit(luart.Start(ctx, luart.Config{
			App: counterApp("1.0.0"), Home: home, Name: "pi", NoMDNS: true, Listen: "127.0.0.1:0",
		}))
		fmt.Println(orExit(node.Call(ctx, "counter.add", 1)), node.Close())
	}
	// Output:
	// 1 <nil>
	// 2 <nil>
}

// Two nodes in one process take an update, and keep their counts.
func ExampleFleet_Publish() {
	homes := orExit(os.MkdirTemp("", "homes"))
	defer os.RemoveAll(homes)

	ctx := context.Background()
	owner := luart.Access{Home: filepath.Join(homes, "laptop"), NoMDNS: true}
	laptop := orExit(luart.Start(ctx, luart.Config{
		App: counterApp("1.0.0"), Home: owner.Home, Name: "laptop", NoMDNS: true, Listen: "127.0.0.1:0",
	}))
	defer laptop.Close()
	invitation := orExit(luart.Invite(owner, "", false))
	pi := orExit(luart.Start(ctx, luart.Config{
		Join: invitation.Token, Home: filepath.Join(homes, "pi"), Name: "pi", NoMDNS: true, Listen: "127.0.0.1:0",
	}))
	defer pi.Close()

	fleet := orExit(luart.Connect(ctx, owner))
	defer fleet.Close()
	for _, version := range []string{"1.0.0", "1.1.0"} {
		release := orExit(luart.BuildFS(ctx, counterApp(version)))
		orExit(fleet.Publish(ctx, release, luart.Publishing{Wait: luart.Wait{Expect: 2}}))
		fmt.Println(pi.Status().Version, orExit(pi.Call(ctx, "counter.add", 5)))
	}
	// Output:
	// 1.0.0 5
	// 1.1.0 10
}
