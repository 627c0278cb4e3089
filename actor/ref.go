package actor

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/Masterminds/semver/v3"
)

const (
	objectPrefix = "#" // of an object's name, which no export may use
	namePrefix   = "?" // of a node that is known only by the name that an app gave
)

// Ref is a far reference: the address of an export or an object on some node.
// It stays good while that node is out of reach.
type Ref struct {
	node, name string
	alias      string       // the name by which the node was asked for
	entry      *exportEntry // keeps an object alive
	rules      Rules
}

// Rules change how messages to a reference travel.
type Rules struct {
	// Unversioned messages are delivered whatever version the receiver runs.
	Unversioned bool
	// Durable messages survive a crash on either side, and the receiver's state sees each once.
	Durable bool
	// Compatible is a range of receivers' versions, such as ">=1.2 <3", that take the message as it is.
	Compatible string
	// TTL, if positive, is how long a message may wait before it expires.
	TTL time.Duration
}

// Ref returns a reference to an export on the node with that id or name, whether or not it is known yet.
// While a node that was given by name is out of reach, messages go to another of that name, if one is in reach.
func (s *System) Ref(export, node string) Ref {
	s.lock.Lock()
	defer s.lock.Unlock()
	ref := Ref{node: s.peers.resolve(node), name: export}
	if ref.node != node && ref.node != s.peers.self.ID {
		ref.alias = node
	}
	return ref
}

// Name returns the name of the export, or a made-up one for an object.
func (r Ref) Name() string { return r.name }

// Node returns the id of the reference's node, or the name by which it was asked for.
func (r Ref) Node() string { return cmp.Or(r.alias, strings.TrimPrefix(r.node, namePrefix)) }

func (r Ref) String() string { return r.name + "@" + r.Node() }

// IsObject reports whether the reference ends with its object's version.
func (r Ref) IsObject() bool { return strings.HasPrefix(r.name, objectPrefix) }

// Rules returns the reference's rules.
func (r Ref) Rules() Rules { return r.rules }

// With returns the same reference under other rules.
func (r Ref) With(rules Rules) (Ref, error) {
	if rules.Compatible != "" {
		if _, err := semver.NewConstraint(rules.Compatible); err != nil {
			return r, fmt.Errorf(`%q is not a range of versions; write it like ">=1.2 <3"`, rules.Compatible)
		}
	}
	r.rules = rules
	return r, nil
}
