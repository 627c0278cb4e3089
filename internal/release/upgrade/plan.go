package upgrade

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/internal/storage/blob"
)

// Stage is how far a node has come with an order.
type Stage string

// The stages. The last three are final.
const (
	Fetching  Stage = "fetching"
	Waiting   Stage = "waiting"
	Probation Stage = "probation"
	Done      Stage = "done"
	Failed    Stage = "failed"
	Skipped   Stage = "skipped"
)

// Final reports whether the node will do no more about the order.
func (s Stage) Final() bool { return s == Done || s == Failed || s == Skipped }

// Status is where a node stands with the order that holds for it.
type Status struct {
	Order string `json:"-" msgpack:"Order"`
	// Version is the one that the order asks for, or empty if it asks to go back.
	Version string `json:"version,omitempty" msgpack:"Version"`
	Stage   Stage  `json:"stage" msgpack:"Stage"`
	Reason  string `json:"reason,omitempty" msgpack:"Reason"`
	// Fetched and Size count the bytes of the binaries that the node lacked.
	Fetched int64 `json:"fetched,omitempty" msgpack:"Fetched"`
	Size    int64 `json:"size,omitempty" msgpack:"Size"`
}

// Ability is what a command checks before it signs an order. Store and Kept describe the binary that runs.
type Ability struct {
	Store int  `msgpack:"Store"`
	Kept  bool `msgpack:"Kept"`
	// Cannot says why the node takes no other binary.
	Cannot string `msgpack:"Cannot"`
}

// Node is what decides a node's part in an order.
type Node struct {
	State
	// Hash is that of the binary that runs.
	Hash blob.Hash
	// Cannot is as in Ability.
	Cannot string
	// Linked says that another node has linked to it in this run, and Alone that none has for a long time.
	Linked, Alone bool
}

// Plan is what a node is to do about an order.
type Plan struct {
	Stage  Stage
	Reason string
	// Hold lists the binaries to fetch and to keep, for itself and for other nodes.
	Hold []Binary
	// Try is the binary to stop for once it has come.
	Try *Trial
}

// Plan returns what the node is to do about the order that holds for it.
func (n Node) Plan(o Order) Plan {
	running := n.Running()
	plan := n.step(o, running)
	if Compare(running.Version, o.Replaces) <= 0 {
		plan.Hold = o.Binaries
	}
	return plan
}

func (n Node) step(o Order, running Binary) Plan {
	skip := func(format string, args ...any) Plan {
		return Plan{Stage: Skipped, Reason: fmt.Sprintf(format, args...)}
	}
	back, failed := len(o.Binaries) == 0, n.Failure != nil && n.Failure.Order == o.ID
	next := cmp.Or(n.Previous, n.Installed)
	at := slices.IndexFunc(o.Binaries, func(b Binary) bool { return b.Platform == running.Platform })
	if at >= 0 {
		next = o.Binaries[at]
	}
	switch {
	case n.Trial != nil:
		return Plan{Stage: Probation}
	case n.Order == o.ID, back && running.Version != o.Replaces, at >= 0 && next.Hash == n.Hash:
		return Plan{Stage: Done}
	case failed && (n.Linked || !n.Failure.Unlinked):
		return Plan{Stage: Failed, Reason: n.Failure.Reason}
	case failed && !n.Alone:
		return Plan{Stage: Waiting, Reason: "the binary linked to no other node; it is tried again if this one finds none either"}
	case n.Cannot != "":
		return skip("%s", n.Cannot)
	case back && !running.Kept():
		return skip("it runs the installed command, and has no binary before that; give `upgrade --rollback` one")
	case !back && at < 0:
		return skip("no binary for %s was given", running.Platform)
	case Compare(running.Version, o.Replaces) > 0:
		return skip("it runs %s, which is newer", running.Version)
	case next.Store < running.Store:
		return skip("%s cannot read its store, which has format %d", next.Version, running.Store)
	case next.Store > running.Store && !o.Force:
		return skip("%s has another store format, and needs --force", next.Version)
	}
	return Plan{Stage: Waiting, Try: &Trial{Order: o.ID, Binary: next, Back: back}}
}

// Keeps reports whether the node needs the binary with that hash, under a plan.
func (n Node) Keeps(plan Plan, hash blob.Hash) bool {
	return slices.ContainsFunc(append([]Binary{n.Current, n.Previous, n.Running()}, plan.Hold...), func(b Binary) bool { return b.Hash == hash })
}
