package mesh

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/luat-go/luat-go/internal/net/link"
)

const maxComplaints = 20 // a minute

// complaints keeps strangers and misfits from filling the log.
type complaints struct {
	complained      map[[2]string]bool
	complainedSince time.Time
}

// complain logs a warning at most once a minute for each text and peer.
func (m *Mesh) complain(text, who string, attributes ...any) {
	if now := m.clock.Now(); m.complained == nil || now.Sub(m.complainedSince) > time.Minute {
		m.complained, m.complainedSince = map[[2]string]bool{}, now
	}
	key := [2]string{text, hostOf(who)}
	if m.complained[key] || len(m.complained) >= maxComplaints {
		return
	}
	m.complained[key] = true
	if who != "" {
		attributes = append([]any{"peer", who}, attributes...)
	}
	m.log.Warn(text, attributes...)
}

func (m *Mesh) logFailedHandshake(addr string, dialed bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	refusal, refused := errors.AsType[*link.Refusal](err)
	switch {
	case m.closed:
	case refused && dialed && refusal.Reason == link.OtherFleet && m.isGuess(addr):
		m.log.Debug("an old address now belongs to another fleet", "peer", addr)
	case refused && refusal.ByPeer:
		m.complain("a node refused to link: "+refusal.Error(), addr, "advice", refusal.Advice())
	case refused:
		m.complain("refused a node: "+refusal.Error(), addr, "advice", refusal.Advice())
	case errors.Is(err, link.ErrNotALink):
		m.complain("refused a connection", addr, "cause", err)
	default:
		m.log.Debug("a handshake failed", "peer", addr, "cause", err)
	}
}

// isGuess is true of a loopback address from a token or a record, which was another machine's as likely as not.
func (m *Mesh) isGuess(addr string) bool {
	t := m.targets[addr]
	return isLoopback(addr) && (t == nil || t.origin != sourceFixed)
}

// closeWithMesh closes conn when the mesh closes, unless the function that it returns is called first.
func (m *Mesh) closeWithMesh(conn net.Conn) func() bool {
	return context.AfterFunc(m.ctx, func() { conn.Close() })
}
