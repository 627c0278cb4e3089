package luart

import (
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/vitals"
)

// NodeStatus describes one node. As JSON it is a node of `luat-go status --json`.
type NodeStatus struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	App  string `json:"app"`
	// State is waiting (for an app), running, updating, failed or offline. A failed node may still run an earlier release.
	State string `json:"state"`
	// Version and Hash are those of the release that runs.
	Version string `json:"version"`
	Hash    string `json:"hash"`
	// Pending is a version that the app's ready hook puts off, and Reason says why. Reason also says what a waiting node waits for.
	Pending string `json:"pending"`
	Reason  string `json:"reason"`
	// Error says why the node has failed, or names another problem, such as a full disk. Traceback belongs to it.
	Error     string `json:"error"`
	Traceback string `json:"traceback,omitempty"`
	// Notice tells of a repair or a loss that needs no action, such as a damaged store that was kept aside.
	Notice string `json:"notice,omitempty"`
	// Errors counts this version's errors in handlers, timers and tasks.
	Errors int `json:"errors"`
	// Held messages wait for a newer version or in a mirror, Queued ones for another node, and Dead ones could not be delivered.
	Held   int `json:"held"`
	Queued int `json:"queued"`
	Dead   int `json:"dead"`
	// DeadLetters counts those of the Dead that were durable. The node keeps them for `luat-go messages`.
	DeadLetters int `json:"dead_letters"`
	// UnknownReceivers holds up to 8 names of nodes that are not in the fleet, for which messages are queued here.
	UnknownReceivers []string `json:"unknown_receivers,omitempty"`
	// Stage is fetching, loading, deferred or swapping during an update. Fetched and Size count the bytes that the node lacked.
	Stage   string `json:"stage,omitempty"`
	Fetched int64  `json:"fetched,omitempty"`
	Size    int64  `json:"size,omitempty"`
	// Probation is set while a fault would send the node back to an earlier release.
	Probation bool `json:"probation"`
	// Pinned is set while the node is to stay on the release that it runs.
	Pinned bool `json:"pinned"`
	// Wave is the node's own, if the fleet's release has waves or is a canary. Rollout is what the node has heard of those.
	Wave    int          `json:"wave,omitempty"`
	Rollout WaveProgress `json:"rollout,omitzero"`
	// Swaps counts the updates since the node started, and Pause is how long the last one kept messages waiting, in seconds.
	Swaps   int               `json:"swaps"`
	Pause   float64           `json:"pause"`
	Tags    map[string]string `json:"tags"`
	Exports []string          `json:"exports,omitempty"`
	// Addrs is where the node listens, and Links holds the ids of its neighbours.
	Addrs []string `json:"addrs,omitempty"`
	Links []string `json:"links,omitempty"`
	// Runtime and Machine are zero for a node that is out of reach, or too old to tell.
	Runtime Runtime `json:"runtime,omitzero"`
	Machine Machine `json:"machine,omitzero"`
	// Upgrade is where the node stands with the latest `luat-go upgrade` that is for it.
	Upgrade Upgrade `json:"upgrade,omitzero"`
	// Warnings name what about its machine will harm the node.
	Warnings []Warning `json:"warnings,omitempty"`
	// Conflicts tell of changes to its settings, tags or pin that lost to another, made out of reach of them.
	Conflicts []string `json:"conflicts,omitempty"`
	// LastSeen is set for a node that is offline.
	LastSeen time.Time `json:"last_seen,omitzero"`
}

// WaveProgress is how far the waves of a release have come.
type WaveProgress struct {
	Version string `json:"version"`
	// Wave is the one under way, of Waves. A canary has two, of which the second waits for `luat-go promote`.
	Wave  int `json:"wave"`
	Waves int `json:"waves"`
	// Halted says that the release has failed on a node, and Reason where and why.
	Halted bool   `json:"halted"`
	Reason string `json:"reason"`
}

// Upgrade is a node's way to another luat-go. An embedded node only passes that on.
type Upgrade struct {
	// Version is empty if the node is to go back to the binary before.
	Version string `json:"version,omitempty"`
	// Stage is fetching, waiting, probation, done, failed or skipped, and Reason says why.
	Stage  string `json:"stage"`
	Reason string `json:"reason,omitempty"`
	// Fetched and Size count the bytes of the binaries that the node lacked.
	Fetched int64 `json:"fetched,omitempty"`
	Size    int64 `json:"size,omitempty"`
}

func nodeStatus(s protocol.Status) NodeStatus {
	return NodeStatus{
		ID: s.ID, Name: s.Name, App: s.App, State: string(s.State), Version: s.Version, Hash: s.Hash,
		Pending: s.Pending, Reason: s.Reason, Error: s.Error, Traceback: s.Traceback, Notice: s.Notice,
		Errors: s.Errors, Held: s.Held, Queued: s.Queued, Dead: s.Dead, DeadLetters: s.DeadLetters, UnknownReceivers: s.UnknownReceivers,
		Stage: string(s.Stage), Fetched: s.Fetched, Size: s.Size, Probation: s.Probation, Swaps: s.Swaps, Pause: s.Pause,
		Tags: s.Tags, Exports: s.Exports, Addrs: s.Addrs, Links: s.Links, LastSeen: s.LastSeen, Conflicts: s.Conflicts,
		Pinned: s.Pinned, Wave: s.Wave, Rollout: WaveProgress(s.Rollout),
		Upgrade: Upgrade{s.Upgrade.Version, string(s.Upgrade.Stage), s.Upgrade.Reason, s.Upgrade.Fetched, s.Upgrade.Size},
		Runtime: Runtime(s.Runtime), Machine: machine(s.Machine), Warnings: warnings(s.Warnings),
	}
}

// ownStatus adds to the status of a node of this process what a client adds to that of another.
func ownStatus(inner *node.Node, s protocol.Status) NodeStatus {
	s.Addrs, s.Links = slices.Clone(inner.Addrs()), inner.Links()
	s.Warnings, _ = vitals.Check(*s.Machine, nil)
	return nodeStatus(s)
}
