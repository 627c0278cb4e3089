package actor

import "errors"

// Kind says why a call failed, and so whether it ran.
type Kind string

// Raised means that the call ran, and its handler returned an error.
const Raised Kind = "error"

// Unsaved means that the call ran, and that what it changed is not on disk.
const Unsaved Kind = "unsaved"

// The call did not run.
const (
	NoReceiver   Kind = "no_receiver"
	NoMethod     Kind = "no_method"
	Incompatible Kind = "incompatible"
	Rejected     Kind = "rejected"
	Full         Kind = "full"
	Expired      Kind = "expired"
)

// The call may have run.
const (
	Timeout   Kind = "timeout"
	Updated   Kind = "updated"
	Restarted Kind = "restarted"
)

// Error is how a call fails. A handler may return one with no Node to choose the
// kind; any other error that it returns reaches the caller as Raised.
type Error struct {
	Kind      Kind   `json:"kind" msgpack:"Kind"`
	Message   string `json:"message" msgpack:"Message"`
	Node      string `json:"node" msgpack:"Node"` // the name of the node where it happened
	Traceback string `json:"traceback,omitempty" msgpack:"Traceback"`
}

func (e *Error) Error() string {
	text := e.Message
	if e.Kind != Raised {
		text = string(e.Kind) + ": " + text
	}
	if e.Node != "" {
		text += " (on " + e.Node + ")"
	}
	return text
}

var (
	// ErrEnded is what a wait returns when its turn was cancelled or its version has ended.
	// The turn should return without doing more.
	ErrEnded = errors.New("cut short by the end of its version")
	// ErrTurnLimit is the reason for interrupting a turn that ran too long without a pause.
	ErrTurnLimit = errors.New("passed the turn limit")
	// errStuck says that a turn would not end, so its actor's memory may still be in use.
	errStuck = errors.New("the running code could not be stopped")
)
