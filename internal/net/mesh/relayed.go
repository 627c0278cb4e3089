package mesh

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/net/relay"
)

// directFirst is how long the LAN has to answer before a token's relay is used.
const directFirst = 500 * time.Millisecond

type relaying struct {
	relayURL   string
	relayName  string // relayURL without its secrets
	relay      *relay.Relay
	relayTried time.Time // when it first answered or failed
}

func isRelayed(addr string) bool { return strings.HasPrefix(addr, relay.AddrPrefix) }

func (m *Mesh) chooseRelay() (err error) {
	if m.config.Relay != "" {
		m.relayURL = m.config.Relay
		m.relayName, err = relay.Public(m.relayURL)
		return err
	}
	for _, hint := range m.config.Hints {
		if name, err := relay.Public(hint); err == nil && strings.Contains(hint, "://") {
			m.relayURL, m.relayName = hint, name
			break
		}
	}
	return nil
}

// planRelay connects to the relay: at once if it was asked for, and to one from
// a hint only if no node in reach already bridges to it.
func (m *Mesh) planRelay(now time.Time) {
	if m.relayURL == "" || m.relay != nil {
		return
	}
	if m.config.Relay == "" {
		if due := m.born.Add(directFirst); now.Before(due) {
			m.stepAt(due)
			return
		}
		if m.awaitingDirectory() {
			return
		}
		for _, e := range m.members.All() {
			if e.online && e.record != nil && e.record.Relay == m.relayName {
				return
			}
		}
	}
	m.relay = m.newRelay(!m.config.Client)
	m.follow(m.relay, sourceRelay)
	if !m.config.Client {
		listener := m.relay.Listener()
		m.workers.Go(func() { m.acceptFrom(listener) })
	}
	m.reissue()
}

func (m *Mesh) newRelay(listen bool) *relay.Relay {
	return relay.New(relay.Config{
		URL: m.relayURL, Fleet: m.config.Membership.Fleet.ID(), ID: m.id, Listen: listen, Clock: m.clock, Logger: m.log,
	})
}

func (m *Mesh) dialRelayed(ctx context.Context, addr string) (net.Conn, error) {
	m.mu.Lock()
	through := m.relay
	m.mu.Unlock()
	if through == nil {
		return nil, errNoAddress
	}
	return through.Dial(ctx, addr)
}

// triedRelay is true once the relay has failed, or has had time to find someone.
func (m *Mesh) triedRelay() bool {
	if m.relay == nil {
		return m.relayURL == ""
	}
	err := m.relay.Err()
	if err == nil && m.relayTried.IsZero() {
		m.relayTried = m.clock.Now()
	}
	if err == nil {
		return m.clock.Now().Sub(m.relayTried) >= searchTime/2
	}
	return !errors.Is(err, relay.ErrConnecting)
}

func (m *Mesh) relayAttempt() []string {
	if m.relay == nil {
		return nil
	}
	if err := m.relay.Err(); err != nil {
		return []string{fmt.Sprintf("relay %s: %v", m.relayName, err)}
	}
	return []string{fmt.Sprintf("relay %s: no node of this fleet answered", m.relayName)}
}
