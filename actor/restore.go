package actor

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/wire"
)

// restorer starts a new incarnation, and puts a checkpoint's messages back in their queues.
type restorer struct {
	self     Node
	crashed  bool
	reached  crdt.Version
	sessions *sessions
	inbox    *inbox
	outbox   *outbox
	outcomes *outcomes
}

func (r restorer) restore(data []byte) (err error) {
	saved := savedSystem{Incarnation: delivery.Incarnation{Birth: rand.Uint64() | 1}}
	if len(data) > 0 {
		if saved, err = wire.Unmarshal[savedSystem](data); err != nil {
			return fmt.Errorf("the saved messages: %w", err)
		}
		if saved.Format != checkpointFormat {
			return fmt.Errorf("the saved messages have format %d, and this release reads %d", saved.Format, checkpointFormat)
		}
	}
	next := saved.Incarnation
	next.Run, next.Nonce = next.Run+1, rand.Uint64()
	if r.crashed {
		next.Crash = next.Run
	}
	r.sessions.incarnation = next

	restoreSession := r.session
	if saved.Node != r.self.ID {
		restoreSession = r.sessionOfFormerID
	}
	for _, session := range saved.Sessions {
		if err := restoreSession(session); err != nil {
			return fmt.Errorf("the saved messages for %s: %w", session.Node.Name, err)
		}
	}
	for _, m := range saved.Mirrored {
		e, err := r.outgoing(m.Node, m.Body)
		if err != nil {
			return fmt.Errorf("a saved message: %w", err)
		}
		if !r.expire(e) {
			r.outbox.post(e)
		}
	}
	for _, m := range saved.Incoming {
		from := r.self
		if m.Node != saved.Node && m.Node != r.self.ID {
			from = r.sessions.peers.get(m.Node).Node
		}
		if err := r.incoming(from, m.Body); err != nil {
			return fmt.Errorf("a saved message: %w", err)
		}
	}
	return nil
}

// outgoing makes a call a one-way message, since nobody is left to hear its answer.
func (r restorer) outgoing(to string, b body) (*envelope, error) {
	e, err := new(codec).decode(r.self, b[0])
	if err != nil {
		return nil, err
	}
	e.awaited = false
	return &envelope{Message: e.Message, node: to}, nil
}

func (r restorer) session(saved savedSession) error {
	p := r.sessions.peers.get(saved.Node.ID)
	p.Name = saved.Node.Name
	p.session.Restore(saved.Mark)
	for _, it := range saved.Replies {
		if _, err := decodeReply(it.Body[0]); err != nil {
			return err
		}
		p.session.Requeue(delivery.Replies, &item{Value: payload{body: it.Body}, Seq: it.Seq, Size: overhead + it.Body.len()})
	}
	for _, it := range saved.Messages {
		e, err := r.outgoing(p.ID, it.Body)
		if err != nil {
			return err
		}
		if r.expire(e) {
			continue
		}
		if r.crashed && !e.Rules.Durable && strings.HasPrefix(p.ID, namePrefix) {
			// The node may have been met since, and would not know a repeat under a new sequence number.
			r.outcomes.fail(e, Restarted, "%s may have left before the crash, so it is not sent again", e)
			continue
		}
		queued := e.itemFor(p)
		queued.Seq, queued.Sent = it.Seq, it.Sent || r.crashed
		p.session.Requeue(delivery.Messages, queued)
	}
	return nil
}

// sessionOfFormerID is for a node with a new id. Its peers take it for another node, so the sequence
// numbers mean nothing, and only a message that has never left can be sent without a risk of repeating it.
func (r restorer) sessionOfFormerID(saved savedSession) error {
	for _, it := range saved.Messages {
		e, err := r.outgoing(saved.Node.ID, it.Body)
		if err != nil {
			return err
		}
		if it.Sent || r.crashed {
			r.outcomes.fail(e, Restarted, "%s may have left under this node's former id, so it is not sent again", e)
		} else if !r.expire(e) {
			r.outbox.post(e)
		}
	}
	return nil
}

func (r restorer) incoming(from Node, b body) error {
	e, err := new(codec).decode(from, b[0])
	if err != nil || r.expire(e) {
		return err
	}
	beforeCrash := versionMirror{running: r.reached}
	if r.crashed && !e.Rules.Durable && beforeCrash.classify(&e.Message) != hold {
		r.outcomes.fail(e, Restarted, "%s may have run before the crash, so it does not run again", e)
	} else {
		r.inbox.arrive(e)
	}
	return nil
}

// expire fails e if it has a ttl, and says so: no clock can be trusted to tell how long the node was off.
func (r restorer) expire(e *envelope) bool {
	if e.Rules.TTL <= 0 {
		return false
	}
	kind := Expired
	if r.crashed {
		kind = Restarted
	}
	r.outcomes.fail(e, kind, "%s has a ttl, and the node restarted first", e)
	return true
}
