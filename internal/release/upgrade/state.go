package upgrade

import (
	"cmp"
	"time"
)

// The types of this file pass between a launcher and binaries that are years younger. They may only gain fields.

// maxStarts ends a trial that keeps taking the whole machine down.
const maxStarts = 5

// State is what a launcher knows of its node's binaries. Its pointers are never written through.
type State struct {
	Installed Binary `msgpack:"Installed"`
	// Current is the newest good binary, and Previous the one before. A zero one stands for the installed command.
	Current  Binary `msgpack:"Current"`
	Previous Binary `msgpack:"Previous"`
	// Order is the id of the last order that was carried out.
	Order   string   `msgpack:"Order"`
	Trial   *Trial   `msgpack:"Trial"`
	Failure *Failure `msgpack:"Failure"`
}

// Trial is a binary on probation.
type Trial struct {
	Order  string `msgpack:"Order"`
	Binary Binary `msgpack:"Binary"`
	// Back says that the binary is the one before, so that the one which it replaces is not kept.
	Back bool `msgpack:"Back"`
	// Before is how the node was under the binary before. It must be no worse under this one.
	Before Health `msgpack:"Before"`
	Starts int    `msgpack:"Starts"`
}

// Health is what works on a node.
type Health struct {
	// App says that the app runs, and Well that its health hook had no complaint.
	App  bool `msgpack:"App"`
	Well bool `msgpack:"Well"`
	// Accepts says that a command can link to the node, and Linked that another node has.
	Accepts bool `msgpack:"Accepts"`
	Linked  bool `msgpack:"Linked"`
}

// Failure is why the node went back from the binary of an order.
type Failure struct {
	Order   string `msgpack:"Order"`
	Version string `msgpack:"Version"`
	Reason  string `msgpack:"Reason"`
	// Unlinked says that it only found no other node. If the binary before finds none either, it is tried again.
	Unlinked bool `msgpack:"Unlinked"`
}

// Switch is the error with which a node ends to make way for another binary.
// With neither Trial nor Failure, the order that led to this no longer holds.
type Switch struct {
	Trial *Trial `msgpack:"Trial"`
	// Failure says why the binary on probation is no good.
	Failure string `msgpack:"Failure"`
}

func (*Switch) Error() string { return "the node has stopped for another luat-go binary" }

// Patience is how long a binary on probation may take to answer, and to link.
func Patience(probation time.Duration) time.Duration {
	return min(max(probation, 10*time.Second), time.Minute)
}

// Good returns the newest good binary.
func (s State) Good() Binary { return cmp.Or(s.Current, s.Installed) }

// Running returns the binary to run now.
func (s State) Running() Binary {
	if s.Trial != nil {
		return s.Trial.Binary
	}
	return s.Good()
}

// Launched returns the state as the installed command starts. One that is newly installed takes over, unless it is the older.
func (s State) Launched(installed Binary) State {
	if installed.Version != s.Installed.Version && Compare(installed.Version, s.Running().Version) >= 0 {
		s = State{Order: s.Order, Failure: s.Failure}
	}
	s.Installed = installed
	if s.Failure != nil {
		s.Failure = &Failure{Order: s.Failure.Order, Version: s.Failure.Version, Reason: s.Failure.Reason}
	}
	return s
}

// Switched returns the state after the node has ended with sw.
func (s State) Switched(sw Switch) State {
	if s.Trial != nil && sw.Failure != "" {
		return s.Failed(sw.Failure, false)
	}
	s.Trial, s.Failure = sw.Trial, nil
	return s
}

// Starting returns the state before a start of the binary on probation.
func (s State) Starting() State {
	if s.Trial.Starts >= maxStarts {
		return s.Failed("the node was stopped five times while it was on probation", false)
	}
	s.Trial = new(*s.Trial)
	s.Trial.Starts++
	return s
}

// Passed returns the state once the binary has lasted its probation.
func (s State) Passed() State {
	next := State{Installed: s.Installed, Order: s.Trial.Order}
	if s.Trial.Binary.Kept() {
		next.Current = s.Trial.Binary
	}
	if !s.Trial.Back {
		next.Previous = s.Current
	}
	return next
}

// Failed returns the state once the binary has failed its probation.
func (s State) Failed(reason string, unlinked bool) State {
	s.Failure, s.Trial = &Failure{s.Trial.Order, s.Trial.Binary.Version, reason, unlinked}, nil
	return s
}

// Lost returns the state once the binary to run has turned out to be damaged. Its order is carried out anew.
func (s State) Lost() State {
	if s.Trial != nil {
		s.Trial = nil
		return s
	}
	return State{Installed: s.Installed, Current: s.Previous}
}
