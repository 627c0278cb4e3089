package actor

import (
	"errors"
	"fmt"
	"log/slog"
)

// outcomes is where every message ends, once: at its future, in a reply to its caller's node, as a dead letter, or in the log.
type outcomes struct {
	lock     *monitor
	ledger   *ledger
	gate     *gate
	room     *backpressure
	dead     *deadLetters
	reply    func(to string, r reply)
	hold     func(*envelope) bool
	node     string // this node's name
	log      *slog.Logger
	cutShort Kind // what the callers of handlers that a pause ends are told
	lost     int  // ordinary one-way messages that were given up
}

func (o *outcomes) answer(e *envelope, values Values, err *Error) {
	if e.answered {
		return
	}
	e.answered = true
	stopTimer(&e.stopExpiry)
	if e.peer == nil { // one in a session stays there until the peer has it
		o.ledger.noteEnd(e)
		if err != nil && o.keep(e, err) && !e.awaited {
			return
		}
	}
	if err == nil && len(values.Data) > MaxSize {
		values, err = Values{}, o.errorf(Raised, "the results of %s have %d bytes, and the limit is 16 MiB", e, len(values.Data))
	}
	leaves := e.outside && (e.future != nil || e.call != 0)
	cutShort := err != nil && (err.Kind == Updated || err.Kind == Restarted)
	if !leaves || cutShort || !o.gate.holds(&e.effects) {
		o.deliver(e, values, err)
	} else {
		o.deliverOnceSaved(e, values, err)
	}
}

// keep holds a message that has failed, or makes it a dead letter. It reports whether it did either.
func (o *outcomes) keep(e *envelope, err *Error) bool {
	if (err.Kind == NoReceiver || err.Kind == NoMethod) && o.hold(e) {
		return true
	}
	if e.Rules.Durable {
		o.dead.add(e, err)
	}
	return e.Rules.Durable
}

func (o *outcomes) deliverOnceSaved(e *envelope, values Values, err *Error) {
	e.shared = true
	o.gate.hold(func(cause error) {
		if cause != nil {
			values, err = Values{}, o.unsaved(e.String(), cause)
		}
		o.deliver(e, values, err)
	})
}

func (o *outcomes) unsaved(what string, cause error) *Error {
	return o.errorf(Unsaved, "%s ran, but its change is not saved: %v", what, cause)
}

func (o *outcomes) deliver(e *envelope, values Values, err *Error) {
	switch {
	case e.future != nil:
		if e.peer != nil {
			delete(e.peer.calls, e.call)
		}
		e.future.settle(values, err)
	case e.call != 0:
		o.reply(e.From.ID, reply{call: e.call, values: values, err: err})
	case err != nil && err.Kind != Raised && !e.Rules.Durable:
		o.lost++
		if isWorthLogging(o.lost) {
			o.log.Warn("dead message", "message", e.String(), "from", e.From.Name, "error", err, "dead", o.lost)
		}
	}
}

func (o *outcomes) fail(e *envelope, kind Kind, format string, args ...any) {
	o.answer(e, Values{}, o.errorf(kind, format, args...))
}

func (o *outcomes) errorf(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...), Node: o.node}
}

// asError turns what a handler or a mirror returned into what its caller sees.
func (o *outcomes) asError(err error, otherwise Kind) *Error {
	if err == nil {
		return nil
	}
	if own, ok := errors.AsType[*Error](err); ok && own.Node == "" {
		return &Error{Kind: own.Kind, Message: own.Message, Node: o.node, Traceback: own.Traceback}
	}
	return o.errorf(otherwise, "%v", err)
}

// armExpiry has the inbox or the sessions expire e when its ttl has passed.
func (o *outcomes) armExpiry(e *envelope, holder interface{ expire(*envelope) }) {
	if e.Rules.TTL <= 0 || e.stopExpiry != nil {
		return
	}
	e.stopExpiry = o.lock.after(e.deadline.Sub(o.lock.clock.Now()), func() {
		if e.stopExpiry != nil {
			holder.expire(e)
			o.room.wakeAll() // its sender may be waiting for room
		}
	})
}
