// Package rollout decides which release a node runs, and where it goes when one fails. [Step] makes
// every decision, with no I/O, clock or goroutine. The node carries out its actions, and reports back in events.
//
// goal.go says which release a node should run, given its wave and its pin.
// Each event is declared beside what it leads to: update.go follows a release from its announcement to
// the end of its probation, failure.go has the way back, earlier.go the way of a node that has none, retry.go the waits
// between tries, boot.go the start of the process, restore.go the taking of a backup, and runtime.go an upgrade of luat-go itself.
package rollout

import (
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/release"
)

// Error is why some work failed. The zero value means that it did not.
type Error struct {
	Text, Traceback string
	// Missing says that files are missing or damaged, which is not the release's fault.
	Missing bool
}

// State is all that a node knows about its app's releases. It begins with the Record and the Marker from disk.
type State struct {
	Record  Record      // saved by each checkpoint
	Marker  CrashMarker // to be written before the actions of a step are carried out
	Goal    Goal
	Runtime Runtime
	// Candidate is the goal that the update under way is for.
	Candidate Goal

	phase     phase
	status    Status       // the last one reported
	schema    crdt.Version // the candidate's last migration
	starting  Start
	refetched release.Target // the last one that met a damaged file as it started

	running   bool
	hasReady  bool  // the running version can put off an update
	passed    bool  // it has lasted a probation since it started
	fault     Error // it has failed, and is yet to be stopped
	faults    int   // in a row, each of which only started it again
	restarted string
	unhealthy Error // what its health says, where it has no fallback

	rejected []release.Target // earlier releases that did not start
	sought   bool             // nobody could give any of the others

	cannotGoBack string       // why no earlier release starts
	stalled      string       // why nothing runs
	files        availability // of the current release
	retry        time.Duration
	resumeFirst  bool // the app does not wait for the download any longer
}

type availability int

const (
	present availability = iota
	missing
	unobtainable
)

type phase int

const (
	busy phase = iota // with an action that nothing interrupts
	idle
	fetching
	loading
	awaitingReady
	seeking
	leaving // for another binary, once the app is ready
)

// Event is something that has happened. The first is [Booted].
type Event interface{ apply(*transition) }

// Step returns the state after an event, and what to do, in order. Only the last action can lead to an event.
func Step(s State, e Event) (State, []Action) {
	t := transition{State: s}
	e.apply(&t)
	return t.State, t.actions
}

type transition struct {
	State
	actions []Action
}

func (t *transition) do(actions ...Action) { t.actions = append(t.actions, actions...) }

// Action is work for the node. Fetch, Load, AwaitReady and Seek are tasks: other events may come while one
// is under way, and it always ends with its own. Every other action is finished before the next event.
type Action interface{ action() }

type (
	// Fetch gets the files of Target. It leads to Fetched, after Fetching if any are missing. With Again it pauses first.
	Fetch struct {
		Target release.Target
		Again  bool
	}
	// Load takes a checkpoint, and then compiles Goal and evaluates its top level. It leads to Loaded.
	Load struct{ Goal Goal }
	// AwaitReady asks the running version until it lets Version in. It leads to Ready, after Deferred for each new reason.
	AwaitReady struct{ Version crdt.Version }
	// Cancel ends the task early.
	Cancel struct{}
	// Discard lets go of the version that was loaded, if any.
	Discard struct{}
	// Start halts what runs, migrates its state and starts Target. It leads to Started, StartFailed or Overtaken.
	Start struct {
		Reason       Reason
		From, Target release.Target
		// Floor is the lowest version that the fleet has been at on its way from From to Target.
		Floor crdt.Version
		// Release is the fleet's, if one is known. Its history tells rivals apart.
		Release *release.Release
		// Discard says that the publisher has consented to the loss of confirmed work.
		Discard bool
		// Undoable says that a fault during the start fails it, since there is another release to run.
		Undoable bool
		// Rejected, if set, is why Target did not start on the latest state. It gets the state from before the update,
		// which is kept only until work is confirmed.
		Rejected string
		// Record is saved together with Target's first state.
		Record Record
	}
	// Idle halts what runs, frees what it held, and saves its state: nothing is going to start for now.
	Idle struct{}
	// SetTimer leads to RetryDue, and replaces the timer before.
	SetTimer struct{ After time.Duration }
	// Repair has the current release's files fetched again. RetryDue follows when they are back.
	Repair struct{}
	// Checkpoint has the Record saved soon.
	Checkpoint struct{}
	// AskFleet listens briefly for a newer release. It leads to Asked.
	AskFleet struct{}
	// Inspect loads Target, which a Start may then use. It leads to Inspected.
	Inspect struct{ Target release.Target }
	// LogError logs why Version failed.
	LogError struct {
		Message string
		Version crdt.Version
		Err     Error
	}
	// Notice tells the operator of something that needs no action.
	Notice struct{ Text string }
)

// Reason is why a release is started.
type Reason int

// The reasons of a Start.
const (
	Update   Reason = iota // to the candidate, which is loaded
	Resume                 // the current release, while nothing runs
	Restart                // the current release, after a failed update or a fault
	FallBack               // to an earlier release
	Restore                // the current release, on the data of a backup
	Stay                   // the current release, which has failed, since no earlier one starts
	Earlier                // a release from the fleet's history, on a node with no fallback
)

func (Fetch) action()      {}
func (Load) action()       {}
func (AwaitReady) action() {}
func (Cancel) action()     {}
func (Discard) action()    {}
func (Start) action()      {}
func (Idle) action()       {}
func (SetTimer) action()   {}
func (Repair) action()     {}
func (Checkpoint) action() {}
func (AskFleet) action()   {}
func (Inspect) action()    {}
func (LogError) action()   {}
func (Notice) action()     {}
func (Status) action()     {}
