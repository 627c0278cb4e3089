package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	openChallenges = 64
	aloneLimit     = 30 * time.Second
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

func (s *server) serveEval(ctx context.Context, _ mesh.Call, signed trust.Signed) ([]byte, error) {
	eval, grant, err := authorize[protocol.Eval](s, protocol.PurposeEval, signed)
	if err != nil {
		return nil, err
	}
	_, absence := s.awaitInstance(ctx)
	in := s.instance.Load()
	if in == nil || ctx.Err() != nil || s.ctx.Err() != nil {
		return nil, cmp.Or(absence, context.Cause(ctx), errStopping)
	}
	s.log.Info("repl", "publisher", grant.Name, "from", eval.Author, "code", eval.Code)
	if absence != nil {
		evaluation, err := in.evalAlone(ctx, eval.Code)
		if evaluation.Error != "" && !evaluation.Incomplete {
			evaluation.Error += " (no version of the app runs, so there is no self; see `luat-go status`)"
		}
		return wire.Marshal(evaluation), err
	}
	result := make(chan luaapp.Evaluation, 1)
	if err := in.system.Do(ctx, func() { result <- in.live.Load().Eval(eval.Code) }); err != nil {
		return nil, err
	}
	select {
	case evaluation := <-result:
		return wire.Marshal(evaluation), nil
	default:
		return nil, errors.New("the code was blocked past the turn limit, and was given up")
	}
}

// evalAlone runs code in a Lua state of its own, so that the machine can be looked into while no version runs.
func (in *instance) evalAlone(ctx context.Context, code string) (luaapp.Evaluation, error) {
	ctx, cancel := clock.WithTimeout(ctx, in.clock, aloneLimit)
	defer cancel()
	printed := new(printout)
	ctx, script, err := luaapp.OpenScript(ctx, luaapp.ScriptOptions{
		Program: luaapp.Program{Module: func(string) (*luavm.Chunk, error) { return nil, nil }},
		Machine: in.machine(), Stdout: printed, Stderr: printed, Logger: in.log, Interactive: true,
	})
	if err != nil {
		return luaapp.Evaluation{}, err
	}
	evaluation, err := script.Eval(ctx, code)
	script.Close()
	printed.mu.Lock()
	defer printed.mu.Unlock()
	evaluation.Output = string(printed.text) + evaluation.Output
	return evaluation, err
}

// printout keeps the first MiB.
type printout struct {
	mu   sync.Mutex
	text []byte
}

func (p *printout) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.text = append(p.text, data[:min(len(data), 1<<20-len(p.text))]...)
	return len(data), nil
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
