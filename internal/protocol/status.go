package protocol

import (
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/vitals"
)

// ReasonNoApp is the Reason of a node that will run the first app that it hears of.
const ReasonNoApp = "waiting for an app"

// State is what a node is doing, in a word.
type State string

// The states of a node.
const (
	Waiting  State = "waiting" // it has no app yet
	Running  State = "running"
	Updating State = "updating"
	Failed   State = "failed" // the fleet's release does not run here; an earlier one may
	Offline  State = "offline"
)

// Stage is how far a node has come with an update.
type Stage string

// The stages of an update, in order.
const (
	Fetching Stage = "fetching"
	Loading  Stage = "loading"
	Deferred Stage = "deferred" // the app's ready hook puts it off
	Swapping Stage = "swapping"
)

// Rollout is what one node has heard of the waves of the fleet's release. Wave is the one under way, and Reason why it is halted.
type Rollout struct {
	Version string `json:"version" msgpack:"Version"`
	Wave    int    `json:"wave" msgpack:"Wave"`
	Waves   int    `json:"waves" msgpack:"Waves"`
	Halted  bool   `json:"halted" msgpack:"Halted"`
	Reason  string `json:"reason" msgpack:"Reason"`
}

// Status describes one node.
type Status struct {
	ID    string `json:"id" msgpack:"ID"`
	Name  string `json:"name" msgpack:"Name"`
	App   string `json:"app" msgpack:"App"`
	State State  `json:"state" msgpack:"State"`
	// Version and Hash are those of the release that runs.
	Version string `json:"version" msgpack:"Version"`
	Hash    string `json:"hash" msgpack:"Hash"`
	// Pending is a version that ready puts off, and Reason says why. Reason also says what a waiting node waits for.
	Pending string `json:"pending" msgpack:"Pending"`
	Reason  string `json:"reason" msgpack:"Reason"`
	// Error says why the node has failed, or else what is wrong with it.
	Error string `json:"error" msgpack:"Error"`
	// Errors counts this version's errors in handlers, timers and tasks.
	Errors int               `json:"errors" msgpack:"Errors"`
	Held   int               `json:"held" msgpack:"Held"`
	Queued int               `json:"queued" msgpack:"Queued"`
	Dead   int               `json:"dead" msgpack:"Dead"`
	Tags   map[string]string `json:"tags" msgpack:"Tags"`

	// Pinned is set while the node is to stay on the release that it runs.
	Pinned bool `json:"pinned" msgpack:"Pinned"`
	// Conflicts tell of changes to the node's settings, tags or pin that lost to another, made out of reach of them.
	Conflicts []string `json:"conflicts,omitempty" msgpack:"Conflicts"`
	// DeadLetters counts those of the Dead that the node keeps.
	DeadLetters int `json:"dead_letters" msgpack:"DeadLetters"`
	// UnknownReceivers holds up to 8 names of nodes that are not in the fleet, for which messages are queued here.
	UnknownReceivers []string `json:"unknown_receivers,omitempty" msgpack:"UnknownReceivers"`
	// Stage is set during an update. Fetched and Size count the bytes that the node lacked.
	Stage   Stage `json:"stage,omitempty" msgpack:"Stage"`
	Fetched int64 `json:"fetched,omitempty" msgpack:"Fetched"`
	Size    int64 `json:"size,omitempty" msgpack:"Size"`
	// Probation is set while a fault would send the node back to an earlier release.
	Probation bool `json:"probation" msgpack:"Probation"`
	// Wave is the node's own, if the fleet's release has waves or is a canary, and the node is not pinned.
	Wave    int     `json:"wave,omitempty" msgpack:"Wave"`
	Rollout Rollout `json:"rollout,omitzero" msgpack:"Rollout,omitempty"`
	// Swaps counts the updates since the node started, and Pause is how long the last one kept messages waiting, in seconds.
	Swaps int     `json:"swaps" msgpack:"Swaps"`
	Pause float64 `json:"pause" msgpack:"Pause"`
	// Notice tells of a repair or a loss that needs no action, such as a damaged store that was kept aside.
	Notice string `json:"notice,omitempty" msgpack:"Notice"`
	// Traceback belongs to Error.
	Traceback string `json:"traceback,omitempty" msgpack:"Traceback"`
	// Order places the newest release that the node has acted on.
	Order   crdt.Order `json:"-" msgpack:"Order"`
	Exports []string   `json:"exports,omitempty" msgpack:"Exports"`
	Addrs   []string   `json:"addrs,omitempty" msgpack:"Addrs"`
	// Links holds the ids of the node's neighbours.
	Links []string `json:"links,omitempty" msgpack:"Links"`
	// Runtime and Machine are missing for a node that is offline, or too old to tell. The asker works out Warnings.
	Runtime  vitals.Runtime   `json:"runtime,omitzero" msgpack:"Runtime,omitempty"`
	Machine  *vitals.Machine  `json:"machine,omitempty" msgpack:"Machine,omitempty"`
	Warnings []vitals.Warning `json:"warnings,omitempty" msgpack:"-"`
	// Upgrade is where the node stands with the latest `upgrade` that is for it.
	Upgrade upgrade.Status  `json:"upgrade,omitzero" msgpack:"Upgrade"`
	Ability upgrade.Ability `json:"-" msgpack:"Ability"`
	// LastSeen is set for a node that is offline.
	LastSeen time.Time `json:"last_seen,omitzero" msgpack:"-"`
}
