package faults

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/actor"
)

// ledger is the last state of one node's app: its tables got, sent and wrote, each keyed by number.
type ledger map[string]any

func (b ledger) entry(table string, id int) any {
	entries, _ := b[table].(map[string]any) // an empty table is a list
	return entries[strconv.Itoa(id)]
}

// checkLedgers compares what the apps said that they did with what their states hold.
func (w *simulation) checkLedgers() {
	states := map[string]ledger{}
	for _, m := range w.members {
		state, err := w.ask(m, "state")
		if err != nil {
			w.story.violate("settled", "%v", err)
			return
		}
		states[m.Name()] = state.(map[string]any)
	}
	var shared struct {
		Writes  int
		Written string
	}
	if err := json.Unmarshal([]byte(must(w.ask(w.members[0], "shared")).(string)), &shared); err != nil {
		panic(err)
	}
	a := w.audit
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(a.messages)) {
		if m := a.messages[id]; m.kind == "durable" {
			a.checkDurable(m, states)
		} else {
			a.checkOrdinary(m)
		}
	}
	a.checkPayments()
	a.checkWrites(states, strings.Fields(shared.Written), shared.Writes)
}

func (a *audit) checkDurable(m *message, states map[string]ledger) {
	sent := states[m.from].entry("sent", m.id) != nil
	got, _ := states[m.to].entry("got", m.id).(float64)
	switch {
	case got > 1:
		a.story.violate("durable", "%v counts %v times in its receiver's state", m, got)
	case m.senderLost, m.receiverLost && got == 0:
	case sent && got == 0 && (!a.nodes[m.to].discarded || m.runs == 0):
		a.story.violate("durable", "%v is in its sender's state, but not in its receiver's; it ran %d times", m, m.runs)
	case !sent && got == 1 && !a.nodes[m.from].gaveUp:
		a.story.violate("durable", "%v is in its receiver's state, but not in its sender's", m)
	}
}

func (a *audit) checkOrdinary(m *message) {
	crashed := a.nodes[m.from].losses > m.fromLosses || a.nodes[m.to].losses > m.toLosses
	// A sender may not have heard of the replacement yet.
	crashed = crashed || m.senderLost || a.nodes[m.to].isReplacement
	switch kind := actor.Kind(m.answer); kind {
	case "":
		// The caller of a call may have ended with its version before the rejection came.
		if m.runs == 0 && !crashed && (m.kind != "call" || !m.early || !a.setback) {
			a.story.violate("delivery", "%v is lost, and neither node crashed", m)
		}
	case "ok", actor.Updated:
		if m.runs == 0 {
			a.story.violate("delivery", "%v was answered with %q, but never ran", m, kind)
		}
	case actor.Incompatible:
		if m.runs > 0 {
			a.story.violate("delivery", "%v was rejected as incompatible, but ran", m)
		}
	case actor.Unsaved:
		// Until a version's first snapshot, a write to any table counts as a change.
		if m.runs == 0 || !a.nodes[m.to].couldNotSave {
			a.story.violate("delivery", "%v failed as %q, but it never ran or the disk had room", m, kind)
		}
	case actor.Restarted:
		// A handler that a clean stop cuts short is told this too.
		if m.runs == 0 && !crashed {
			a.story.violate("delivery", "%v was answered with %q, but it never ran and neither node crashed", m, kind)
		}
	default:
		if kind != actor.NoReceiver || !a.nodes[m.to].isReplacement {
			a.story.violate("delivery", "%v failed as %q", m, kind)
		}
	}
}

func (a *audit) checkWrites(states map[string]ledger, written []string, counter int) {
	for _, id := range slices.Sorted(maps.Keys(a.writes)) {
		w := a.writes[id]
		n := a.nodes[w.node]
		inState, safe := states[w.node].entry("wrote", id) != nil, w.saved || n.losses+n.rewinds == w.lapses
		if safe && !inState && !n.discarded {
			a.story.violate("state", "%s has lost write %d, which no crash could take", w.node, id)
		}
		if (safe || inState) && !slices.Contains(written, strconv.Itoa(id)) {
			a.story.violate("shared data", "write %d of %s is lost", id, w.node)
		}
	}
	if slices.Contains(written, "0") {
		a.story.violate("shared data", "a failed init has written to it")
	}
	// A writer's share of a counter holds its earlier adds too, though the frames with those, and then its disk, were lost.
	lost := slices.DeleteFunc(slices.Clone(a.orphans), func(id int) bool { return slices.Contains(written, strconv.Itoa(id)) })
	if counter < len(written) || counter > len(written)+len(lost) {
		a.story.violate("shared data", "the counter says %d writes, and the set has %d", counter, len(written))
	}
}
