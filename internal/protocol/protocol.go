// Package protocol names what nodes and commands say to each other over the mesh.
// Every record is a msgpack map, so a later release may add fields, kinds and methods.
package protocol

import (
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

// The kinds of frame. The mesh keeps those below 16 for itself.
const (
	KindActor        = 16 // between two actor systems
	KindShared       = 17 // between two replicas of shared data
	KindAnnouncement = 18 // a catalog.Announcement, to each neighbour
	KindHave         = 19 // a content hash, of which the sender now has every file
	KindCoord        = 20 // between two coordinators, about the shared clock or an election
)

// The methods of a node.
const (
	MethodCatalog   = "catalog"   // nothing; gives a catalog.Announcement
	MethodUpload    = "upload"    // a catalog.Announcement, which the node passes on once it has fetched the files; streams Status until then
	MethodOffer     = "offer"     // a catalog.Announcement, which the node passes on at once; returns when that and its files are on disk
	MethodBlobs     = "blobs"     // a request of package transfer
	MethodRecords   = "records"   // a request of package spread
	MethodSet       = "set"       // nothing; gives the settings that the node was started with, as a map
	MethodStatus    = "status"    // nothing; gives Status
	MethodRan       = "ran"       // an app's name; gives the []release.Target that the node runs or has lately run
	MethodForget    = "forget"    // one of Status.UnknownReceivers; drops the ordinary messages for it
	MethodWatch     = "watch"     // Watch; streams Status
	MethodRollCall  = "rollcall"  // a RollCall, by package gather; each node answers with its Status
	MethodCall      = "call"      // Call; gives Answer
	MethodState     = "state"     // one byte, the latest format of state that the caller reads, or nothing for 1; streams a Snapshot in parts
	MethodLogs      = "logs"      // logbook.Query; streams Logs
	MethodChallenge = "challenge" // nothing; gives a nonce for one Request
	MethodEval      = "eval"      // an Eval, signed; gives luaapp.Evaluation
)

// Stopping is the error of an offer or an upload to a node that can no longer fetch its files. Another may.
const Stopping = "the node is stopping"

// PurposeEval keeps the signature on an Eval from serving for anything else.
const PurposeEval = "eval"

// Eval is code for one node to run once.
type Eval struct {
	Request `msgpack:",inline"`
	Code    string `msgpack:"Code"`
}

// Logs is part of a node's log.
type Logs struct {
	Now     time.Time       `msgpack:"Now"` // by the node's clock, so that the reader can correct the entries' times
	Entries []logbook.Entry `msgpack:"Entries"`
	More    bool            `msgpack:"More"` // the rest of this batch follows
}

// Watch asks for a node's status now and after each change.
type Watch struct {
	// Order holds back the first status until the node has dealt with that release, or a moment has passed.
	Order crdt.Order `msgpack:"Order"`
}

// RollCall goes out just before a release. A node answers once it has dealt with that, or a moment has passed.
type RollCall struct {
	App  string `msgpack:"App"`
	Hash string `msgpack:"Hash"` // of the release's content
}

// Call asks for an unversioned call of an export.
type Call struct {
	Export string        `msgpack:"Export"`
	Method string        `msgpack:"Method"`
	Args   []byte        `msgpack:"Args"`
	TTL    time.Duration `msgpack:"TTL"`
	// Raw asks for a result that is a string as its bytes, which need not be UTF-8. The last release ignores it.
	Raw bool `msgpack:"Raw,omitempty"`
}

// Answer is the outcome of a Call.
type Answer struct {
	Result []byte       `msgpack:"Result"` // the first one, as JSON unless Raw is set
	Error  *actor.Error `msgpack:"Error"`
	Raw    bool         `msgpack:"Raw,omitempty"`
}

// Snapshot is a copy of what an app has stored on a node.
type Snapshot struct {
	State    []byte            `msgpack:"State"`
	Shared   []byte            `msgpack:"Shared"`
	Version  crdt.Version      `msgpack:"Version"`
	Schema   crdt.Version      `msgpack:"Shape"`
	Config   map[string]string `msgpack:"Config"`
	Migrated release.Migrated  `msgpack:"Migrated,omitempty"`
	// Secrets holds only their keys.
	Secrets []string `msgpack:"Secrets"`
}
