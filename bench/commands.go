package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/luart"
)

func publishCommand(t *trial) error {
	f, err := t.startFleet(10, false)
	if err != nil {
		return err
	}
	t.sleep(linkTime)
	return t.compare(row{Name: "`luat-go publish` to 10 nodes, from a cold start", Unit: seconds, Limit: 0.3}, func() (float64, error) {
		return f.timeUpdate(func() error { _, err := f.run("publish", f.entry()); return err })
	}, nil)
}

func statusCommand(t *trial) error {
	f, err := t.startFleet(50, false)
	if err != nil {
		return err
	}
	t.sleep(linkTime)
	return t.compare(row{Name: "`luat-go status` on 50 nodes, from a cold start", Unit: seconds, Limit: 0.2}, func() (float64, error) {
		var text string
		took, err := timed(func() (err error) { text, err = f.run("status", "--json"); return err })
		if err != nil {
			return 0, err
		}
		var status struct{ Nodes []luart.NodeStatus }
		if err := json.Unmarshal([]byte(text), &status); err != nil {
			return 0, err
		}
		running := slices.DeleteFunc(status.Nodes, func(n luart.NodeStatus) bool { return n.State != "running" })
		if len(running) != len(f.nodes) {
			return 0, fmt.Errorf("status shows %d of %d nodes running", len(running), len(f.nodes))
		}
		return took, nil
	}, nil)
}

func logsCommand(t *trial) error {
	f, err := t.startFleet(3, true)
	if err != nil {
		return err
	}
	follower, err := t.spawn("logs", nil, f.commandLine("logs", "--follow")...)
	if err != nil {
		return err
	}
	lines := 0
	return t.compare(row{Name: "a log line's delay in `logs --follow`", Unit: seconds, Limit: 0.1}, func() (float64, error) {
		lines++
		mark := fmt.Sprintf("mark-%06d", lines)
		return timed(func() error {
			if _, err := f.call(serverNode, "driver.say", mark); err != nil {
				return err
			}
			_, err := follower.await(func(line string) bool { return strings.Contains(line, mark) })
			return err
		})
	}, nil)
}
