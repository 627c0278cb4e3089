package faults

import (
	"strings"

	"github.com/luat-go/luat-go/internal/client"
)

// replace has one machine die for good, and a new one take its name.
func (w *simulation) replace() {
	if w.replaced != nil {
		return
	}
	m, d := w.victim()
	w.story.note("replace %s in %v", m.Name(), d)
	w.replaced = m
	m.doomed.Store(true)
	m.Crash()
}

// replaceIfDoomed is for the machine's supervisor, between two runs.
func (w *simulation) replaceIfDoomed(m *member) {
	if m.doomed.Swap(false) {
		w.story.note("  %s has a new key and an empty disk", m.Name())
		m.Replace()
		w.audit.replaced(m.Name(), int(w.numbers.Add(1)))
	}
}

// forget has the fleet forget the machine that was replaced. That is refused while it would lose messages.
func (w *simulation) forget() {
	via := w.anyone()
	if gone := w.replaced; gone != nil {
		w.commands.Go(func() { w.forgetThrough(gone, via) })
	}
}

func (w *simulation) forgetThrough(gone, via *member) {
	_ = w.publishers.command("forget "+gone.Name(), nil, via, func(c *client.Client) (client.Rollout, error) {
		_, err := c.Forget(w.ctx, false, gone.Name())
		// Where no node has a record of the old machine, the status of a rollout gives its id.
		rollouts, _ := c.Rollouts(w.ctx)
		for _, rollout := range rollouts {
			for _, id := range rollout.Awaited {
				if strings.Contains(rollout.Reason, "it waits for "+id) {
					_, err = c.Forget(w.ctx, false, id)
				}
			}
		}
		return client.Rollout{}, err
	})
}

// replaced writes off what only the old machine's disk had.
func (a *audit) replaced(node string, nextNumber int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	old := a.nodes[node]
	a.nodes[node] = &account{late: true, losses: old.losses, met: map[string]int{}, ever: old.ever, isReplacement: true, couldNotSave: old.couldNotSave}
	a.nodes[node].payments.first = nextNumber
	for _, m := range a.messages {
		m.senderLost = m.senderLost || m.from == node
		m.receiverLost = m.receiverLost || m.to == node
	}
	for id, w := range a.writes {
		if w.node == node {
			delete(a.writes, id)
			a.orphans = append(a.orphans, id)
		}
	}
}
