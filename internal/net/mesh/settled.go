package mesh

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/net/link"
)

const (
	searchTime     = time.Second     // that mDNS and a relay get to find someone
	rememberedTime = 4 * time.Second // for trying remembered members, however many
	maxListed      = 12
)

// Settled returns as soon as a directory has arrived and every one of
// Config.Peers has been tried. If nobody answers, its error matches
// ErrUnreachable and says what was tried.
func (m *Mesh) Settled(ctx context.Context) error {
	var failure error
	err := m.await(ctx, func() bool {
		switch {
		case m.closed:
			failure = net.ErrClosed
		case m.hasDirectory():
			m.settled = true
			m.refresh()
		case m.triedEverything():
			failure = m.nobody()
		default:
			return false
		}
		return true
	})
	if err != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		return fmt.Errorf("%w (%w)", m.nobody(), err)
	}
	return failure
}

func (m *Mesh) hasDirectory() bool {
	if !slices.ContainsFunc(m.standing, func(p *peer) bool { return p.synced }) {
		return false
	}
	if m.settled {
		return true
	}
	for _, t := range m.targets {
		if p := m.peers[t.id]; t.origin == sourceFixed && (!t.tried || p != nil && !p.synced) {
			return false
		}
	}
	return len(m.asked) == 0
}

func (m *Mesh) triedEverything() bool {
	elapsed := m.clock.Now().Sub(m.born)
	if len(m.standing) > 0 || m.awaitingDirectory() || !m.triedMulticast() || !m.triedRelay() {
		return false
	}
	for _, t := range m.targets {
		if !t.tried || errors.Is(t.err, errDuplicate) {
			return false
		}
	}
	m.refresh()
	for _, t := range m.absent {
		if !t.tried && elapsed < rememberedTime {
			return false
		}
	}
	return true
}

// nobodyError lists what was tried.
type nobodyError struct {
	attempts []string
	revoked  bool
}

func (e *nobodyError) Error() string {
	if len(e.attempts) == 0 {
		return "no node is in reach: no address is known and mDNS is off; give one with --peer"
	}
	listed := e.attempts[:min(len(e.attempts), maxListed)]
	text := "no node is in reach; tried:\n  " + strings.Join(listed, "\n  ")
	if more := len(e.attempts) - len(listed); more > 0 {
		text += fmt.Sprintf("\n  and %d more", more)
	}
	return text
}

func (e *nobodyError) Is(target error) bool {
	return target == ErrUnreachable || target == ErrRevoked && e.revoked
}

func (m *Mesh) nobody() error {
	failure := &nobodyError{}
	var refusals, others []string
	found := false
	for _, t := range slices.Concat(slices.Collect(maps.Values(m.targets)), slices.Collect(maps.Values(m.absent))) {
		name := t.addr
		if _, e := m.members.Get(t.id); name == "" && e != nil && e.record != nil {
			name = fmt.Sprintf("%q at %s", e.record.Name, strings.Join(e.record.Addrs[:min(1, len(e.record.Addrs))], ""))
		}
		found = found || t.origin == sourceMDNS
		if refusal, ok := errors.AsType[*link.Refusal](t.err); ok {
			failure.revoked = failure.revoked || refusal.Reason == link.Revoked && refusal.ByPeer
			refusals = append(refusals, fmt.Sprintf("%s: %v; %s", name, refusal, refusal.Advice()))
		} else if t.err != nil {
			others = append(others, fmt.Sprintf("%s: %v", name, t.err))
		} else if t.busy {
			others = append(others, name+": no answer yet")
		}
	}
	slices.Sort(refusals)
	slices.Sort(others)
	if m.config.MDNS && !found {
		refusals = append(refusals, "mDNS: no node of this fleet answered")
	}
	failure.attempts = slices.Concat(refusals, m.relayAttempt(), others)
	return failure
}
