package mesh

import (
	"cmp"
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
	rememberedTime = 4 * time.Second // for trying remembered members, however many
	maxListed      = 12
)

// Settled returns as soon as a directory has arrived and every one of
// Config.Peers has been tried. If nobody answers, its error matches
// ErrUnreachable and says what was tried.
func (m *Mesh) Settled(ctx context.Context) error {
	m.loop.Lock()
	defer m.loop.Unlock()
	err := m.loop.await(ctx, func() bool {
		return m.loop.closed() || m.hasDirectory() || m.sources.exhausted() && m.dialer.exhausted()
	})
	switch {
	case err != nil:
		return fmt.Errorf("%w (%w)", m.sources.attempts(), err)
	case m.loop.closed():
		return net.ErrClosed
	case !m.hasDirectory():
		return m.sources.attempts()
	}
	m.flooder.settled = true
	m.dir.refresh()
	return nil
}

func (m *Mesh) hasDirectory() bool {
	if !slices.ContainsFunc(m.links.active, func(p *peer) bool { return p.synced }) {
		return false
	}
	if m.flooder.settled {
		return true
	}
	for _, t := range m.dialer.targets {
		if p := m.links.byID[t.id]; t.source == sourceFixed && (!t.tried || p != nil && !p.synced) {
			return false
		}
	}
	return len(m.flooder.asked) == 0
}

// exhausted is true once every target has been tried, and none has led to a link.
func (d *dialer) exhausted() bool {
	if len(d.links.active) > 0 || d.links.awaitingDirectory() {
		return false
	}
	for _, t := range d.targets {
		if !t.tried || errors.Is(t.err, errDuplicate) {
			return false
		}
	}
	d.dir.refresh()
	for _, t := range d.absent {
		if !t.tried {
			return d.loop.now().Sub(d.loop.started) >= rememberedTime
		}
	}
	return true
}

// nobodyError is Settled's error when no node answered.
type nobodyError struct {
	text    string
	revoked bool
}

func (e *nobodyError) Error() string { return e.text }

func (e *nobodyError) Is(target error) bool {
	return target == ErrUnreachable || target == ErrRevoked && e.revoked
}

// attempts lists what was tried, refusals first.
func (s *sources) attempts() *nobodyError {
	var refusals, searches, others []string
	foundByMDNS := false
	for _, t := range slices.AppendSeq(slices.Collect(maps.Values(s.dialer.targets)), maps.Values(s.dialer.absent)) {
		name := t.addr
		if r := s.dir.record(t.id); name == "" {
			name = fmt.Sprintf("%q at %s", r.Name, cmp.Or(r.Addrs...))
		}
		foundByMDNS = foundByMDNS || t.source == sourceMDNS
		if refusal, ok := errors.AsType[*link.Refusal](t.err); ok {
			refusals = append(refusals, fmt.Sprintf("%s: %v; %s", name, refusal, refusal.Advice()))
		} else if t.err != nil {
			others = append(others, fmt.Sprintf("%s: %v", name, t.err))
		} else if t.busy {
			others = append(others, name+": no answer yet")
		}
	}
	silence := errors.New("no node of this fleet answered")
	if s.mdns != nil && !foundByMDNS {
		searches = append(searches, fmt.Sprintf("mDNS: %v", silence))
	}
	if s.relayStarted {
		searches = append(searches, fmt.Sprintf("relay %s: %v", s.relay.Name(), cmp.Or(s.relay.Err(), silence)))
	}
	slices.Sort(refusals)
	slices.Sort(others)
	tried := slices.Concat(refusals, searches, others)
	if len(tried) == 0 {
		return &nobodyError{text: "no node is in reach: no address is known and mDNS is off; give one with --peer"}
	}
	if more := len(tried) - maxListed; more > 0 {
		tried = append(tried[:maxListed], fmt.Sprintf("and %d more", more))
	}
	return &nobodyError{"no node is in reach; tried:\n  " + strings.Join(tried, "\n  "), s.dialer.rejected}
}
