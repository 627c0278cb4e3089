// Package gather asks every node of a fleet one question. The question goes down a tree of the links and the
// answers come back up it, so each node talks only to its neighbours, and the asker only to its own.
package gather

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/stack"
	"github.com/luat-go/luat-go/internal/wire"
)

// ReplyLimit is how long a node gets to say that it has the question. Its answer may take longer.
const ReplyLimit = 3 * time.Second

// A request is the format, the question and a forest.
const format = 1

// Gatherer asks and passes on the question of one method.
type Gatherer struct {
	Mesh   *mesh.Mesh
	Clock  clock.Clock
	Method string
}

// Ask returns when every node that is online has answered or cannot, or when ctx ends.
func (g Gatherer) Ask(ctx context.Context, question []byte) Result {
	var first []string
	for _, neighbour := range g.Mesh.Neighbours() {
		first = append(first, neighbour.ID)
	}
	p := g.pass(ctx, question, span(first, g.Mesh.Members()))
	p.asking.Wait()
	return p.found.result()
}

// Serve is the method on a node. It passes the question on before it calls answer.
func (g Gatherer) Serve(ctx context.Context, call mesh.Call, answer func(question []byte) []byte) ([]byte, error) {
	r := wire.NewReader(call.Payload)
	number, question := r.Uint(), r.Bytes()
	if err := r.Err(); err != nil {
		return nil, err
	} else if number != format {
		return nil, fmt.Errorf("a question to the fleet has format %d, and this node reads %d", number, format)
	}
	if err := call.Emit([]byte{1}); err != nil {
		return nil, err
	}
	p := g.pass(ctx, question, r.Rest())
	p.add(answered(g.Mesh.ID(), answer(question)))
	p.asking.Wait()
	return p.found, nil
}

// pass is one node's part in a question.
type pass struct {
	Gatherer
	question []byte
	asking   sync.WaitGroup

	mu    sync.Mutex
	found findings
}

func (g Gatherer) pass(ctx context.Context, question []byte, below forest) *pass {
	p := &pass{Gatherer: g, question: question}
	p.askRoots(ctx, below)
	return p
}

func (p *pass) askRoots(ctx context.Context, f forest) {
	for id, below := range f.trees() {
		p.asking.Go(func() { p.ask(ctx, id, below) })
	}
}

func (p *pass) ask(ctx context.Context, id string, below forest) {
	stack.Reserve()
	asking, giveUp := context.WithCancel(ctx)
	defer giveUp()
	stopLimit := p.Clock.AfterFunc(ReplyLimit, giveUp)
	defer stopLimit()
	replied := false
	err := p.Mesh.Stream(asking, id, p.Method, append(wire.AppendBytes([]byte{format}, p.question), below...), func(item []byte) error {
		if !replied {
			replied = true
			stopLimit()
			return nil
		}
		if findings(item).whole() {
			p.add(item)
		}
		return nil
	})
	if replied {
		return
	}
	if errors.Is(err, mesh.ErrUnreachable) || errors.Is(err, context.Canceled) {
		p.add(absent(id))
	}
	if asking.Err() == nil { // after a wait, the answers of the rest are better had another way
		p.askRoots(ctx, below)
	}
}

func (p *pass) add(more findings) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.found = append(p.found, more...)
}
