package metrics

import (
	"maps"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/vitals"
	"github.com/luat-go/luat-go/luart"
)

// addNode turns one reading of a node's status into metrics.
func (p *page) addNode(s luart.NodeStatus) {
	send := func(name, help string, value float64, l labels) { p.add("luat_"+name, help, value, l) }

	send("node_info", "The node and the release that it runs.", 1,
		labels{"id": s.ID, "name": s.Name, "app": s.App, "version": s.Version, "hash": s.Hash})
	for _, state := range []protocol.State{protocol.Waiting, protocol.Running, protocol.Updating, protocol.Failed} {
		send("node_state", "1 for the state that the node is in.", oneIf(s.State == string(state)), labels{"state": string(state)})
	}
	// Keys that read alike once escaped would be one series twice.
	tags := map[string]string{}
	for key, value := range s.Tags {
		tags[console.Line(key)] = value
	}
	for _, key := range slices.Sorted(maps.Keys(tags)) {
		send("node_tag", "One series for each of the node's tags.", 1, labels{"key": key, "value": tags[key]})
	}
	send("probation", "1 while a fault would send the node back to an earlier release.", oneIf(s.Probation), nil)
	send("update_pending", "1 while the app's ready hook puts an update off.", oneIf(s.Pending != ""), nil)
	send("pinned", "1 while the node is kept on the release that it runs.", oneIf(s.Pinned), nil)
	if s.Wave > 0 {
		send("wave", "The node's own wave in the rollout.", float64(s.Wave), nil)
	}
	if r := s.Rollout; r.Waves > 0 {
		send("rollout_wave", "The wave that is under way.", float64(r.Wave), labels{"version": r.Version})
		send("rollout_waves", "How many waves the rollout has.", float64(r.Waves), labels{"version": r.Version})
		send("rollout_halted", "1 while a failure halts the rollout.", oneIf(r.Halted), labels{"version": r.Version, "reason": r.Reason})
	}
	send("swaps_total", "Updates since the node started.", float64(s.Swaps), nil)
	send("last_swap_pause_seconds", "How long the last update kept messages waiting.", s.Pause, nil)
	send("handler_errors_total", "Errors in this version's handlers, timers and tasks.", float64(s.Errors), nil)
	send("messages_held", "Messages that wait for a newer version, or in a mirror.", float64(s.Held), nil)
	send("messages_queued", "Messages that wait for another node.", float64(s.Queued), nil)
	send("messages_dead_total", "Ordinary messages that could not be delivered.", float64(s.Dead-s.DeadLetters), nil)
	send("dead_letters", "Durable messages that failed, and are kept to be retried.", float64(s.DeadLetters), nil)
	send("links", "Nodes with a direct link to this one.", float64(len(s.Links)), nil)

	send("runtime_info", "The node's luat-go.", 1, labels{"version": s.Runtime.Version, "os": s.Runtime.OS, "arch": s.Runtime.Arch})
	m := s.Machine
	if m.Uptime > 0 {
		send("uptime_seconds", "How long ago the machine booted.", float64(m.Uptime), nil)
	}
	if m.Memory > 0 {
		send("memory_bytes", "The resident memory of the node's process.", float64(m.Memory), nil)
	}
	if m.DiskFree != nil {
		send("disk_free_bytes", "What is free on the disk of the node's home.", float64(*m.DiskFree), nil)
		send("disk_size_bytes", "The size of the disk of the node's home.", float64(m.DiskSize), nil)
	}
	if m.Temperature != nil {
		send("temperature_celsius", "The temperature of the hottest thermal zone.", *m.Temperature, nil)
	}
	send("clock_seconds", "The machine's Unix time, to compare with the time of the scrape.", float64(time.Now().UnixMilli())/1000, nil)
	send("clock_synced", "1 if the machine's clock is known to follow a time server.", oneIf(m.ClockSynced), nil)
	for _, kind := range []vitals.Kind{vitals.Disk, vitals.Clock, vitals.Temperature} {
		warned := slices.ContainsFunc(s.Warnings, func(w luart.Warning) bool { return w.Kind == string(kind) })
		send("warning", "1 while the disk is nearly full, the clock is not set, or the machine is hot.", oneIf(warned), labels{"kind": string(kind)})
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
