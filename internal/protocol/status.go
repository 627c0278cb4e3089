package protocol

import (
	"time"

	"github.com/luat-go/luat-go/crdt"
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

// Status describes one node.
type Status struct {
	ID    string `json:"id"`
	Name  string `json:"name"`
	App   string `json:"app"`
	State State  `json:"state"`
	// Version and Hash are those of the release that runs.
	Version string `json:"version"`
	Hash    string `json:"hash"`
	// Pending is a version that ready puts off, and Reason says why. Reason also says what a waiting node waits for.
	Pending string `json:"pending"`
	Reason  string `json:"reason"`
	// Error says why the node has failed, or else what troubles it.
	Error string `json:"error"`
	// Errors counts this version's errors in handlers, timers and tasks.
	Errors int               `json:"errors"`
	Held   int               `json:"held"`
	Queued int               `json:"queued"`
	Dead   int               `json:"dead"`
	Tags   map[string]string `json:"tags"`

	// UnknownReceivers holds up to 8 names that no node has, for which messages are queued here.
	UnknownReceivers []string `json:"unknown_receivers,omitempty"`
	// Stage is set during an update. Fetched and Size count the bytes that the node lacked.
	Stage   Stage `json:"stage,omitempty"`
	Fetched int64 `json:"fetched,omitempty"`
	Size    int64 `json:"size,omitempty"`
	// Probation is set while a fault would send the node back to an earlier release.
	Probation bool `json:"probation"`
	// Swaps counts the updates since the node started, and Pause is how long the last one kept messages waiting, in seconds.
	Swaps int     `json:"swaps"`
	Pause float64 `json:"pause"`
	// Notice tells of a repair or a loss that needs no action, such as a damaged store that was kept aside.
	Notice string `json:"notice,omitempty"`
	// Traceback belongs to Error.
	Traceback string `json:"traceback,omitempty"`
	// Order places the newest release that the node has acted on.
	Order   crdt.Order `json:"-"`
	Exports []string   `json:"exports,omitempty"`
	Addrs   []string   `json:"addrs,omitempty"`
	// Links holds the ids of the node's neighbours.
	Links []string `json:"links,omitempty"`
	// LastSeen is set for a node that is offline.
	LastSeen time.Time `json:"last_seen,omitzero" msgpack:"-"`
}
