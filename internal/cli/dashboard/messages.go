package dashboard

import (
	"cmp"
	"context"
	"slices"

	"github.com/luat-go/luat-go/internal/storage/logbook"
)

const (
	shownGroups = 50
	shownArgs   = 300 // bytes
)

// likeness is what the messages of a group share.
type likeness struct {
	State  string `json:"state"`
	Method string `json:"method"`
	From   string `json:"from"`
	To     string `json:"to"`
	Reason string `json:"reason"`
}

// messageGroup counts messages that differ only in their arguments, and has those of the first.
type messageGroup struct {
	likeness
	Count int    `json:"count"`
	Args  string `json:"args"`
}

type messageList struct {
	Groups []messageGroup `json:"groups"`
	// More counts the messages of the groups that are left out.
	More int `json:"more"`
}

// messages lists a node's dead letters, and then what it holds and has queued.
func messages(ctx context.Context, fleet Fleet, id string) (messageList, error) {
	all, err := fleet.Messages(ctx, id)
	groups, places := []messageGroup{}, map[likeness]int{}
	for _, m := range all {
		like := likeness{m.State, m.Export + "." + m.Method, m.From, m.To, m.Reason}
		place, known := places[like]
		if !known {
			place = len(groups)
			places[like] = place
			groups = append(groups, messageGroup{likeness: like, Args: logbook.Truncate(string(m.Args), shownArgs)})
		}
		groups[place].Count++
	}
	// By the alphabet, "dead" comes before "held" and "queued".
	slices.SortStableFunc(groups, func(a, b messageGroup) int { return cmp.Compare(a.State, b.State) })
	list := messageList{Groups: groups[:min(len(groups), shownGroups)], More: len(all)}
	for _, group := range list.Groups {
		list.More -= group.Count
	}
	return list, err
}
