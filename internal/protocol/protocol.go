// Package protocol names what nodes and commands say to each other over the mesh.
// Every record is a msgpack map, so a later release may add fields, kinds and methods.
package protocol

import (
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/logbook"
	"github.com/luat-go/luat-go/internal/mesh"
)

// The kinds of frame.
const (
	KindActor  = mesh.FirstKind + iota // between two actor systems
	KindShared                         // between two replicas of shared data
	KindNews                           // News, to each neighbour
	KindHave                           // a content hash, of which the sender now has every file
)

// The methods of a node.
const (
	MethodCatalog   = "catalog"   // nothing; gives News
	MethodOffer     = "offer"     // News from a command, which holds the files until a node does
	MethodBlobs     = "blobs"     // a request of package transfer
	MethodStatus    = "status"    // nothing; gives Status
	MethodRan       = "ran"       // an app's name; gives the []release.Target that the node runs or has lately run
	MethodForget    = "forget"    // one of Status.UnknownReceivers; drops what is queued for it
	MethodWatch     = "watch"     // Watch; streams Status
	MethodCall      = "call"      // Call; gives Answer
	MethodState     = "state"     // nothing; streams a Snapshot in parts
	MethodLogs      = "logs"      // logbook.Query; streams Logs
	MethodChallenge = "challenge" // nothing; gives a nonce for one Eval
	MethodEval      = "eval"      // an Eval, signed; gives luaapp.Evaluation
)

// Stopping is the error of an offer to a node that can no longer fetch its files. Another may.
const Stopping = "the node is stopping"

// PurposeEval keeps the signature on an Eval from serving for anything else.
const PurposeEval = "eval"

// Eval is code for one node to run once.
type Eval struct{ Node, Nonce, Author, Code string }

// Logs is part of a node's log.
type Logs struct {
	Now     time.Time // by the node's clock, so that the reader can correct the entries' times
	Entries []logbook.Entry
	More    bool // the rest of this batch follows
}

// News is signed releases and revocations. The receiver verifies each, and passes on what was new to it.
type News struct {
	Revocations []byte
	Releases    [][]byte
	// Blobs are the changed files of a small release, which spare the receiver a round trip.
	Blobs [][]byte
}

// Watch asks for a node's status now and after each change.
type Watch struct {
	// Order holds back the first status until the node has dealt with that release, or a moment has passed.
	Order crdt.Order
}

// Call asks for an unversioned call of an export.
type Call struct {
	Export, Method string
	Args           []byte
	TTL            time.Duration
}

// Answer is the outcome of a Call.
type Answer struct {
	Result []byte // the first one, as JSON
	Error  *actor.Error
}

// Snapshot is a copy of what an app has stored on a node.
type Snapshot struct {
	State, Shared  []byte
	Version, Shape crdt.Version
	Config         map[string]string
}
