package mesh

import (
	"log/slog"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const maxWarnings = 20 // a minute

// logLimiter keeps peers that fail again and again from filling the log.
type logLimiter struct {
	logger *slog.Logger
	clock  clock.Clock

	mu     sync.Mutex
	logged map[[2]string]bool // by text and host
	since  time.Time
}

// warn logs at most once a minute for each text and peer.
func (l *logLimiter) warn(text, peer string, attributes ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := l.clock.Now(); now.Sub(l.since) > time.Minute {
		l.logged, l.since = map[[2]string]bool{}, now
	}
	key := [2]string{text, hostOf(peer)}
	if l.logged[key] || len(l.logged) >= maxWarnings {
		return
	}
	l.logged[key] = true
	if peer != "" {
		attributes = append([]any{"peer", peer}, attributes...)
	}
	l.logger.Warn(text, attributes...)
}
