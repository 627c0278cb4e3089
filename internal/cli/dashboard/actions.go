package dashboard

import (
	"context"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
)

// request is what a page sends with an action. Each reads the fields that concern it.
type request struct {
	App string `json:"app"`
	// Seen is the hash of the release that the page showed as the newest.
	Seen         string `json:"seen"`
	Version      string `json:"version"`
	DiscardState bool   `json:"discard_state"`
	// Node is the id of the one whose log or messages are meant.
	Node string `json:"node"`
	Held bool   `json:"held"`
	// Nodes are the ids of those whose records change. A setting for none is the app's.
	Nodes  []string `json:"nodes"`
	Key    string   `json:"key"`
	Value  string   `json:"value"`
	Pinned bool     `json:"pinned"`
}

// action is something that a page can have done. It needs a publisher, unless it is forMembers.
type action struct {
	forMembers bool
	do         func(context.Context, Fleet, request) (any, error)
}

// noWait is enough, since the page shows the rollout as it happens.
var noWait = client.Wait{None: true}

var actions = map[string]action{
	"promote": {do: func(ctx context.Context, fleet Fleet, r request) (any, error) {
		err := checkSeen(ctx, fleet, r)
		if err == nil {
			_, err = fleet.Promote(ctx, r.App, noWait)
		}
		return nil, err
	}},
	"rollback": {do: func(ctx context.Context, fleet Fleet, r request) (any, error) {
		err := checkSeen(ctx, fleet, r)
		if err == nil {
			_, err = fleet.Rollback(ctx, r.App, r.Version, r.DiscardState, noWait)
		}
		return nil, err
	}},
	"retry": {forMembers: true, do: func(ctx context.Context, fleet Fleet, r request) (any, error) {
		return fleet.Retry(ctx, r.Node)
	}},
	"drop": {do: func(ctx context.Context, fleet Fleet, r request) (any, error) {
		return fleet.DropMessages(ctx, r.Node, r.Held)
	}},
	"set":    change(set),
	"secret": change(setSecret),
	"unset":  change(unset),
	"tag":    change(tag),
	"pin":    change(pin),
}

// checkSeen refuses to act on another release than the one that the operator was asked about.
func checkSeen(ctx context.Context, fleet Fleet, r request) error {
	_, history, err := fleet.History(ctx, r.App)
	if err == nil && (len(history) == 0 || history[0].Hash != r.Seen) {
		return fault.Inputf("the fleet has had another release since this page showed it; look at that one first")
	}
	return err
}
