package faults

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
)

// patience is how long a healed fleet may take over each step.
const patience = 2 * time.Minute

// wavesPatience is longer, since a teardown that blocks holds each wave up for a minute.
const wavesPatience = 5 * time.Minute

// examine checks that the healed fleet becomes idle unaided, that it takes one more release, and then the apps' states.
func (w *simulation) examine() {
	p := w.publishers
	if w.replaced != nil {
		// The old machine may have been the only one to hear a command.
		p.promised = crdt.Order{}
		p.isRevoked.Store(false)
	}
	if p.revoking.Load() && !p.isRevoked.Load() && !w.eventually("convergence", func() error { return p.tryToRevoke(w.members[0]) }) {
		return
	}
	if !w.eventually("convergence", w.agree) || !w.eventually("pin", w.waves.unpinAll) || !w.within(wavesPatience, "waves end", w.waves.ended) {
		return
	}
	if !w.finishCommands() || !w.eventually("convergence", w.idle) {
		return
	}
	if w.allRun() && !w.eventually("settled", func() error { return w.quiet(w.audit.hadSetback()) }) {
		return
	}
	p.hasRivals.Store(false) // nobody else publishes now
	force := w.audit.edition(w.known(w.members[0]).Content.String()).signer == revoked
	last := func() error {
		r := p.nextRecipe()
		r.leastMajor = w.audit.highestMajor()
		return p.publish(r, nil, w.members[0], client.Publishing{Force: force, Wait: client.Wait{None: true}})
	}
	if err := w.betweenExits(last); err != nil {
		w.story.violate("convergence", "the last release: %v", err)
		return
	}
	if !w.eventually("convergence", w.idle) || !w.discardIfNeeded() {
		return
	}
	for _, m := range w.members {
		w.work(m, w.anyone(), "odcw")
	}
	if w.eventually("settled", func() error { return w.quiet(false) }) && w.eventually("shared data", w.shareAlike) && w.eventually("settings", w.settingsAlike) {
		w.checkLedgers()
	}
}

func (w *simulation) eventually(promise string, check func() error) bool {
	return w.within(patience, promise, check)
}

func (w *simulation) within(limit time.Duration, promise string, check func() error) bool {
	deadline := time.Now().Add(limit)
	for pause := 100 * time.Millisecond; ; pause += pause / 4 {
		time.Sleep(pause)
		err := check()
		if err == nil {
			return true
		}
		if time.Now().After(deadline) {
			w.story.violate(promise, "%v after healing, %v", limit, err)
			for _, m := range w.members {
				if n := m.Node(); n != nil {
					w.story.note("  %s", describe(n.Status()))
				}
			}
			return false
		}
	}
}

// betweenExits gives a command through n0 more tries if that node is on a release that exits.
func (w *simulation) betweenExits(command func() error) error {
	err := command()
	for tries := 0; err != nil && tries < 30 && w.exits(w.members[0]); tries++ {
		time.Sleep(restartDelay)
		err = command()
	}
	return err
}

func (w *simulation) exits(m *member) (exits bool) {
	w.audit.locked(func() {
		last := w.audit.nodes[m.Name()].past.starting
		exits = last != nil && last.flaw == "exit"
	})
	return exits
}

// node returns m's node, or nil if it is off. One that is on a release that exits gets time to run it again.
func (w *simulation) node(m *member) *node.Node {
	for range 100 {
		if n := m.Node(); n != nil && n.Status().Hash != "" || !w.exits(m) {
			break
		}
		time.Sleep(restartDelay)
	}
	return m.Node()
}

func describe(s protocol.Status) string {
	return fmt.Sprintf("%s is %s on %q (%d held, %d queued, %d dead) %s", s.Name, s.State, s.Version, s.Held, s.Queued, s.Dead,
		strings.TrimSpace(string(s.Stage)+" "+s.Reason+" "+s.Error))
}

func (w *simulation) known(m *member) *release.Release {
	if n := w.node(m); n != nil {
		return n.Known(appName)
	}
	return nil
}

// agree checks that all nodes know one release, which is trusted and no older than any that a command reported as done.
func (w *simulation) agree() error {
	first := w.known(w.members[0])
	for _, m := range w.members {
		switch known := w.known(m); {
		case known == nil || first == nil:
			return fmt.Errorf("%s is off, or knows no release", m.Name())
		case known.Order() != first.Order():
			return fmt.Errorf("%s knows %v, and n0 knows %v", m.Name(), known.Version, first.Version)
		}
	}
	p := w.publishers
	p.mu.Lock()
	defer p.mu.Unlock()
	// If the first revocation was lost with a machine, the second signs again what the rogue has published since.
	signer := w.audit.edition(first.Content.String()).signer
	signedAgain := signer == revoked && w.replaced != nil && first.Signer.ID != p.rogue.Grant.ID
	switch {
	case first.Order().Compare(p.promised) < 0:
		return fmt.Errorf("the fleet knows %v, though a command reported %v as done", first.Version, p.promised.Version)
	case signer != trusted && !signedAgain:
		return errors.New("the fleet's release is one that no trusted publisher signed")
	case p.isRevoked.Load() && first.Generation == 0:
		return errors.New("the revocation is lost")
	}
	return nil
}

// isStored reports whether some node surely has the release's files.
// A revocation that races with a publish may sign again a release whose files the nodes have let go.
func (w *simulation) isStored(r *release.Release) bool {
	return w.audit.edition(r.Content.String()).confirmed.Load() && r.Generation == 0 && w.replaced == nil
}

// finishCommands does what the fleet's commands ask of an operator: it ends a canary or a halt, and repeats a publish that no node stored.
func (w *simulation) finishCommands() bool {
	p, via := w.publishers, w.members[0]
	known := w.known(via)
	e := w.audit.edition(known.Content.String())
	if w.isStored(known) && (known.Waves == nil || w.waves.allPassed(known)) {
		return true
	}
	w.story.note("publish %v again, to all", e)
	again := func(c *client.Client) (client.Rollout, error) {
		rollout, err := c.Publish(w.ctx, e.Bundle, client.Publishing{Wait: client.Wait{None: true}})
		if err != nil && strings.Contains(err.Error(), "is halted") {
			return c.Publish(w.ctx, e.Bundle, client.Publishing{Force: true, Wait: client.Wait{None: true}})
		}
		return rollout, err
	}
	if err := w.betweenExits(func() error { return p.command("publish again", nil, via, again) }); err != nil && !e.fatal() {
		w.story.violate("convergence", "publishing %v again: %v", e, err)
		return false
	}
	return true
}

// keepsState reports whether a node has refused a release, since a missing down function would lose confirmed work.
func (w *simulation) keepsState(status protocol.Status) bool {
	return w.audit.mayDiscard && status.State == protocol.Failed && strings.Contains(status.Error, "--discard-state")
}

// discardIfNeeded gives the consent that such a node asks for.
func (w *simulation) discardIfNeeded() bool {
	if w.allRun() {
		return true
	}
	w.audit.consent()
	via := w.members[0]
	_ = w.publishers.command("rollback --discard-state", nil, via, func(c *client.Client) (client.Rollout, error) {
		return c.Rollback(w.ctx, appName, w.known(via).Version.String(), true, client.Wait{None: true})
	})
	return w.eventually("convergence", func() error {
		if !w.allRun() {
			return errors.New("a node does not run the last release")
		}
		return w.idle()
	})
}

// idle checks that each node runs the fleet's release, or has left it for a reason. Only one that lacks a fallback may be on a bad release.
func (w *simulation) idle() error {
	if err := w.agree(); err != nil {
		return err
	}
	known := w.known(w.members[0])
	goal := w.audit.edition(known.Content.String())
	for _, m := range w.members {
		n := w.node(m)
		if n == nil {
			return fmt.Errorf("%s is off", m.Name())
		}
		status := n.Status()
		runs := w.audit.edition(status.Hash)
		good := runs != nil && !runs.fatal()
		var losses int
		var noFallback bool
		w.audit.locked(func() {
			account := w.audit.nodes[m.Name()]
			losses, noFallback = account.losses, account.past.lacksFallback(known)
		})
		crashLooped := losses >= 3 && strings.Contains(status.Error, "uncleanly")
		switch {
		case status.Order != known.Order() || status.Stage != "":
		case w.keepsState(status):
			continue
		case status.State == protocol.Running && runs == goal && good && status.Error == "":
			continue
		case status.State == protocol.Failed && (goal.mayFail() || crashLooped) && (good || noFallback):
			continue
		case status.State == protocol.Running && runs == goal && noFallback:
			continue
		}
		return fmt.Errorf("the fleet's release is %v, and %s", goal, describe(status))
	}
	return nil
}

// allRun reports whether every node runs a release that works.
func (w *simulation) allRun() bool {
	for _, m := range w.members {
		n := m.Node()
		if n == nil {
			return false
		}
		if runs := w.audit.edition(n.Status().Hash); runs == nil || runs.fatal() || w.keepsState(n.Status()) {
			return false
		}
	}
	return true
}

func (w *simulation) ask(m *member, method string) (any, error) {
	ctx, cancel := context.WithTimeout(w.ctx, 10*time.Second)
	defer cancel()
	result, err := m.Call(ctx, "ledger", method)
	if err != nil {
		return nil, fmt.Errorf("asking %s for %s: %w", m.Name(), method, err)
	}
	return result, nil
}

// tidy does what status asks of an operator: it forgets a machine that was replaced, and retries dead letters.
func (w *simulation) tidy() {
	if w.replaced != nil {
		w.forgetThrough(w.replaced, w.members[0])
	}
	for _, m := range w.members {
		if n := m.Node(); n != nil && n.Status().DeadLetters > 0 {
			_ = w.publishers.command("retry on "+m.Name(), nil, m, func(c *client.Client) (client.Rollout, error) {
				_, err := c.Retry(w.ctx, n.ID())
				return client.Rollout{}, err
			})
		}
	}
}

// quiet checks that no message and no call is left anywhere. With mayHold, messages may wait for a major that failed or was rolled back.
func (w *simulation) quiet(mayHold bool) error {
	w.tidy()
	if calls := w.calls.Load(); calls > 0 {
		return fmt.Errorf("%d calls from outside have no answer", calls)
	}
	for _, m := range w.members {
		n := m.Node()
		if n == nil {
			return fmt.Errorf("%s is off", m.Name())
		}
		if status := n.Status(); status.Queued+status.DeadLetters > 0 || status.Held > 0 && !mayHold {
			return errors.New(describe(status))
		}
	}
	for _, m := range w.members {
		if count, err := w.ask(m, "unanswered"); err != nil {
			return err
		} else if count != 0.0 {
			return fmt.Errorf("%v calls of %s have no answer", count, m.Name())
		}
	}
	return nil
}

func (w *simulation) shareAlike() error {
	var first any
	for i, m := range w.members {
		data, err := w.ask(m, "shared")
		if err != nil {
			return err
		}
		if i == 0 {
			first = data
		} else if data != first {
			return fmt.Errorf("n0 has %v, and %s has %v", first, m.Name(), data)
		}
	}
	return nil
}
