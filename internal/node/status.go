package node

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

// condition is a kind of fault that the node lives with until it passes.
type condition int

const (
	conditionFetch condition = iota
	conditionSave
	conditionRestarted
	conditions
)

func truncate(text string) string { return logbook.Truncate(text, 4<<10) }

// reporter holds what the node says of itself: its status for commands, and its description for the mesh.
type reporter struct {
	log      *slog.Logger
	announce func(mesh.Description)
	tell     func(protocol.Status) // may be nil

	mu          sync.Mutex
	status      protocol.Status
	conditions  [conditions]string
	refusedEdit string
	description mesh.Description
	changed     chan struct{} // closed, and replaced, by each update

	describing sync.Mutex
}

func (r *reporter) update(change func(*protocol.Status)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.status)
	close(r.changed)
	r.changed = make(chan struct{})
	if r.tell != nil {
		r.tell(r.current())
	}
}

// show takes over what the rollout state says.
func (r *reporter) show(now rollout.Status) {
	var version, hash string
	if now.Running != (release.Target{}) {
		version, hash = now.Running.Version.String(), now.Running.Content.String()
	}
	r.setCondition(conditionRestarted, now.Restarted)
	deferred := now.Stage == rollout.StageDeferred
	if was, _ := r.read(); deferred && was.Stage != protocol.Deferred {
		r.log.Info("the app puts off the update", "version", now.Goal.Version, "reason", now.Reason)
	}
	r.update(func(s *protocol.Status) {
		s.State, s.Stage, s.Version, s.Hash = protocol.State(now.State), protocol.Stage(now.Stage), version, hash
		s.Probation, s.Pending, s.Reason, s.Error, s.Traceback = now.Probation, "", truncate(now.Reason), now.Err.Text, now.Err.Traceback
		s.Wave = now.Goal.Wave
		if deferred {
			s.Pending = now.Goal.Version.String()
		}
		if now.Goal.Release != nil && now.Goal.Release.Raw != nil { // a built-in release has no place in the order
			s.Order = now.Goal.Release.Order()
		}
	})
	if now.Stage == "" {
		r.describe(func(d *mesh.Description) { d.Version, d.Hash = version, hash })
	}
}

// setCondition records a fault, or its end if text is empty. Each change is logged once.
func (r *reporter) setCondition(kind condition, text string) {
	r.mu.Lock()
	was := r.conditions[kind]
	r.mu.Unlock()
	if text == was {
		return
	}
	r.update(func(*protocol.Status) { r.conditions[kind] = text })
	if text != "" {
		r.log.Warn(text)
	} else if kind == conditionSave {
		r.log.Info("checkpoints are being saved again")
	}
}

func (r *reporter) has(kind condition) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.conditions[kind] != ""
}

func (r *reporter) notice(text string) {
	r.log.Warn(text)
	r.update(func(s *protocol.Status) { s.Notice = text })
}

func (r *reporter) describe(change func(*mesh.Description)) {
	r.describing.Lock()
	defer r.describing.Unlock()
	r.mu.Lock()
	change(&r.description)
	description := r.description
	r.mu.Unlock()
	r.announce(description)
}

func (r *reporter) exports() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.description.Exports
}

// read returns the status without its counts, and a channel that closes at the next change.
func (r *reporter) read() (protocol.Status, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.current(), r.changed
}

// current needs the lock.
func (r *reporter) current() protocol.Status {
	status := r.status
	status.Error, status.Exports = truncate(cmp.Or(status.Error, cmp.Or(r.conditions[:]...))), r.description.Exports
	if r.refusedEdit != "" {
		status.Notice = truncate("the latest edit is not published: " + r.refusedEdit)
	}
	return status
}

// SetEditRefused has the status say why the latest edit is not published, or with "" that it is.
func (n *Node) SetEditRefused(why string) {
	n.status.mu.Lock()
	same := n.status.refusedEdit == why
	n.status.mu.Unlock()
	if !same {
		n.status.update(func(*protocol.Status) { n.status.refusedEdit = why })
	}
}

// Status describes the node as it is now.
func (n *Node) Status() protocol.Status {
	status, _ := n.Watch()
	return status
}

// Watch is Status, with a channel that closes when anything but a count has changed.
func (n *Node) Watch() (protocol.Status, <-chan struct{}) {
	status, changed := n.status.read()
	return n.Complete(status), changed
}

// Complete adds the node's id, and its counts and troubles as they are now, to what Config.Changed was told.
func (n *Node) Complete(status protocol.Status) protocol.Status {
	status.ID, status.Exports = n.ID(), slices.Clone(status.Exports)
	status.Reason = n.settings.secrets.Hide(status.Reason)
	status.Runtime, status.Machine = n.config.Runtime, n.monitor.latest()
	status.Rollout = n.rolloutStatus(status.App)
	if damage := n.store.Notice(); damage != "" {
		status.Notice = strings.TrimSuffix(damage+"; "+status.Notice, "; ")
	}
	if bytes := n.store.Overflow(); bytes > 0 {
		inMemory := fmt.Sprintf("%s of its releases are only in memory, since the disk does not take them", humanize.IBytes(uint64(bytes)))
		status.Error = strings.TrimPrefix(status.Error+"; "+inMemory, "; ")
	}
	if in := n.instance.Load(); in != nil {
		counts := in.system.Counts()
		status.Held, status.Queued, status.Dead, status.DeadLetters = counts.Held, counts.Queued, counts.Dead, counts.Letters
		if counts.Full && status.Error == "" {
			status.Error = "its held messages or dead letters are at their limit, so their senders wait; see `luat-go messages`"
		}
		status.Errors = int(in.errors.Load())
		if counts.Queued > 0 {
			names := in.system.Unmet()
			status.UnknownReceivers = names[:min(len(names), 8)]
		}
	}
	if status.Error == "" && n.mesh.RejectedAsRevoked() {
		status.Error = "other nodes refuse this one, and say that its invite was revoked; `luat-go join` with a new token"
	}
	return status
}
