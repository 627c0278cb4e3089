package node

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	openChallenges = 64
	logBatch       = 16 // entries, each bounded, so that a batch always fits a frame
)

// challenges are the nonces that the node has handed out and not seen again. A request that is
// signed together with one holds once, here: whoever relays it cannot replay it.
type challenges struct {
	mu   sync.Mutex
	open []string
}

func (c *challenges) issue(context.Context, mesh.Call) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	nonce := rand.Text()
	c.open = append(c.open[max(0, len(c.open)-openChallenges):], nonce)
	return []byte(nonce), nil
}

func (c *challenges) redeem(nonce string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := len(c.open)
	c.open = slices.DeleteFunc(c.open, func(other string) bool { return other == nonce })
	return len(c.open) < before
}

// authorize returns a message that a publisher has signed for this purpose, this node and one of its open challenges.
func authorize[T any](s *server, purpose string, signed trust.Signed) (message T, grant trust.Grant, err error) {
	grant, err = s.config.Membership.Fleet.VerifyPublisher(purpose, signed)
	request, malformed := wire.Unmarshal[protocol.Request](signed.Message)
	switch {
	case err != nil:
	case s.catalog.Revoked(grant.ID):
		err = catalog.ErrRevokedSigner
	case malformed != nil || request.Node != s.ID() || !s.challenges.redeem(request.Nonce):
		err = errors.New("it was signed for another node or another moment")
	default:
		message, err = wire.Unmarshal[T](signed.Message)
	}
	if err != nil {
		s.log.Warn("refused a request that needs a publisher", "request", purpose, "error", err)
		err = fmt.Errorf("the node refused the request: %w", err)
	}
	return message, grant, err
}

func (s *server) serveLogs(ctx context.Context, call mesh.Call, query logbook.Query) ([]byte, error) {
	if s.config.Logbook == nil {
		return nil, errors.New("this node keeps no log")
	}
	return nil, s.config.Logbook.Read(ctx, query, func(entries []logbook.Entry) error {
		for more := true; more; {
			size := min(len(entries), logBatch)
			more = size < len(entries)
			if err := call.Emit(wire.Marshal(protocol.Logs{Now: s.clock.Now(), Entries: entries[:size], More: more})); err != nil {
				return err
			}
			entries = entries[size:]
		}
		return nil
	})
}
