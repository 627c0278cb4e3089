package node

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

// aloneLimit bounds a line that runs while no version does.
const aloneLimit = 30 * time.Second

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
	evaluation, err := in.eval(ctx, eval.Code)
	if errors.Is(err, errNoVersion) {
		evaluation, err = in.evalAlone(ctx, eval.Code)
		if evaluation.Error != "" && !evaluation.Incomplete {
			evaluation.Error += " (no version of the app runs, so there is no self; see `luat-go status`)"
		}
	}
	if err != nil {
		return nil, err
	}
	return wire.Marshal(evaluation), nil
}

var errNoVersion = errors.New("no version runs")

// eval runs code in the app. It waits out a swap, and gives errNoVersion if nothing runs then.
func (in *instance) eval(ctx context.Context, code string) (luaapp.Evaluation, error) {
	var watcher sync.WaitGroup
	var settled atomic.Bool // whether the code runs here
	ctx, cancel := context.WithCancelCause(ctx)
	defer watcher.Wait()
	defer cancel(nil)
	watcher.Go(func() {
		for status, changed := in.status.read(); status.Version != ""; status, changed = in.status.read() {
			select {
			case <-changed:
			case <-ctx.Done():
				return
			}
		}
		if !settled.Swap(true) {
			cancel(errNoVersion)
		}
	})
	result := make(chan luaapp.Evaluation, 1)
	err := in.system.Do(ctx, func() {
		if !settled.Swap(true) {
			result <- in.live.Load().Eval(code)
		}
	})
	if err == nil && len(result) == 0 {
		err = cmp.Or(context.Cause(ctx), errors.New("the code was blocked past the turn limit, and was given up"))
	}
	if err != nil {
		return luaapp.Evaluation{}, err
	}
	return <-result, nil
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
