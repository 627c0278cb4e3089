package main

import (
	"fmt"
	"slices"
	"strings"
)

// workload is a part of the run that stands alone: it starts and ends its own processes.
type workload struct {
	name, about string
	run         func(*trial)
	erlang      bool // it has an Erlang side
	nodeJS      bool
	slow        bool
	lan         bool // it runs on a private LAN
}

func workloads() []workload {
	return []workload{
		{name: "update-10", about: "source saved to running on 10 nodes", erlang: true, run: update(10, 0.5, 0.2)},
		{name: "update-50", about: "source saved to running on 50 nodes", erlang: true, run: update(50, 1, 0.33)},
		{name: "update-lan", about: "the same on 10 nodes, 5 ms and 100 Mbit/s apart", erlang: true, lan: true, run: delayedUpdate},
		{name: "pause", about: "longest call during a swap", erlang: true, run: pause},
		{name: "remote-call", about: "calls to another node, one at a time", erlang: true, run: loop{
			row: row{Name: "remote call, one at a time", Reach: 0.5, Goal: 0.4, Limit: 300e-6}, function: "calls", count: 3000, remote: true,
			floor: "the floor of that call: only a TLS record each way, and a hand-off at each end",
		}.run},
		{name: "remote-send", about: "one-way messages to another node", erlang: true, run: loop{
			row: row{Name: "remote one-way message", Reach: 0.5, Goal: 0.33, Limit: 10e-6}, function: "sends", count: 100_000, remote: true,
		}.run},
		{name: "local-call", about: "calls between two actors of a node", erlang: true, run: loop{
			row: row{Name: "local call between two actors", Reach: 1.5, Goal: 1, Limit: 10e-6}, function: "calls", count: 50_000,
		}.run},
		{name: "local-send", about: "one-way messages between two actors of a node", erlang: true, run: loop{
			row: row{Name: "local one-way message", Reach: 3, Goal: 1}, function: "sends", count: 100_000,
		}.run},
		{name: "start", about: "start to first answer; first start and restart", erlang: true, run: start},
		{name: "idle", about: "memory and CPU of an idle node", erlang: true, run: idle},
		{name: "servers", about: "a TCP echo, a WebSocket echo and an HTTP route", nodeJS: true, run: servers},
		{name: "websockets", about: "memory of 1,000 idle WebSockets", nodeJS: true, run: webSocketMemory},
		{name: "publish", about: "the publish command on 10 nodes", run: publishCommand},
		{name: "status", about: "the status command on 50 nodes", run: statusCommand},
		{name: "logs", about: "a line's delay in logs --follow", run: logsCommand},
		{name: "mdns", about: "a new node finds the fleet", lan: true, run: discovery},
		{name: "wire-edit", about: "bytes moved for a one-line edit beside 100 MB of assets", lan: true, run: wireEdit},
		{name: "wire-insert", about: "bytes moved for an insertion in a 100 MB file", lan: true, run: wireInsert},
		{name: "upgrade", about: "bytes moved and time away for a new luat-go", lan: true, run: upgradeRuntime},
		{name: "download", about: "calls during a large download", run: download},
		{name: "state", about: "swap, checkpoint and idle CPU with 1, 10 and 100 MB of state", run: largeState},
		{name: "synced-call", about: "calls that change state, from 1 and from 64 callers", erlang: true, run: syncedCalls},
		{name: "kill", about: "answered changes lost to kill -9", run: kills},
		{name: "wear", about: "bytes written for small changes beside large data", run: wear},
		{name: "saving", about: "the share of an app's time that saving takes", run: timeLost},
		{name: "series", about: "memory with 300,000 readings in a series", run: seriesMemory},
		{name: "journal", about: "start with a full journal, and with none", run: journalStart},
		{name: "last-calls", about: "messages and plain Lua beside the last release", run: besideLastRelease(messageComparisons())},
		{name: "last-updates", about: "updates, start and memory beside the last release", run: besideLastRelease(lifecycleComparisons())},
		{name: "lua", about: "ordinary programs and table idioms, beside PUC Lua and stock gopher-lua", run: luaPrograms},
		{name: "embed", about: "calls between Go and Lua, beside stock gopher-lua", run: embedding},
		{name: "import-size", about: "what importing luart adds to a binary", run: importSize},
		{name: "map", about: "bytes sent for one change to a large shared map", run: mapBenchmark},
		{name: "gigabyte", about: "peak memory with a 1 GiB release", slow: true, run: gigabyte},
		{name: "scale-20", about: "updates, links, traffic and memory of 20 nodes", slow: true, lan: true, run: scale(20)},
		{name: "scale-200", about: "the same of 200 nodes", slow: true, lan: true, run: scale(200)},
	}
}

// choose keeps the order of all. A slow workload that is named runs in spite of short.
func choose(all []workload, only string, short bool) ([]workload, error) {
	if only == "" {
		return slices.DeleteFunc(all, func(w workload) bool { return short && w.slow }), nil
	}
	var known, wanted []string
	for _, w := range all {
		known = append(known, w.name)
	}
	for name := range strings.SplitSeq(only, ",") {
		if name = strings.TrimSpace(name); !slices.Contains(known, name) {
			return nil, fmt.Errorf("there is no workload %q; choose among %s", name, strings.Join(known, ", "))
		}
		wanted = append(wanted, name)
	}
	return slices.DeleteFunc(all, func(w workload) bool { return !slices.Contains(wanted, w.name) }), nil
}
