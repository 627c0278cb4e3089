package actor

import (
	"errors"
	"fmt"
)

// Kind says why a call failed, and so whether it ran.
type Kind string

// The call ran.
const (
	// Raised means that the handler returned an error.
	Raised Kind = "error"
)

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
	// ErrStuck says that a turn would not end, so its actor's memory may still be in use.
	ErrStuck = errors.New("the running code could not be stopped")
)

func (s *System) fail(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...), Node: s.self.Name}
}

// failure turns what a handler or a mirror returned into what its caller sees.
func (s *System) failure(err error, otherwise Kind) *Error {
	if err == nil {
		return nil
	}
	if own, ok := errors.AsType[*Error](err); ok && own.Node == "" {
		return &Error{Kind: own.Kind, Message: own.Message, Node: s.self.Name, Traceback: own.Traceback}
	}
	return s.fail(otherwise, "%v", err)
}
