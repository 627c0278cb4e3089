package actor

import (
	"cmp"
	"math/rand/v2"
	"strings"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/crdt"
)

// restorer starts a new incarnation, and puts the saved messages back in their queues.
type restorer struct {
	self     Node
	crashed  bool
	cloned   bool
	reached  crdt.Version
	ledger   *ledger
	sessions *sessions
	inbox    *inbox
	outbox   *outbox
	outcomes *outcomes

	savedID string            // the id that this node had
	sent    map[string]uint64 // by peer, the last message that had left
}

func (r *restorer) restore(stored Records) error {
	head, records, err := readRecords(stored)
	if err != nil {
		return err
	}
	next := head.Incarnation
	next.Birth, next.Run, next.Nonce = cmp.Or(next.Birth, rand.Uint64()|1), next.Run+1, rand.Uint64()
	if r.crashed {
		next.Crash = next.Run
	}
	r.sessions.incarnation, r.savedID, r.sent = next, head.Node, map[string]uint64{}
	for _, saved := range records {
		r.ledger.lastID = max(r.ledger.lastID, saved.id)
		switch saved.kind {
		case kindIncoming:
			r.inbox.arrivals = max(r.inbox.arrivals, saved.seq)
		case kindDead:
			r.outcomes.dead.serial = max(r.outcomes.dead.serial, saved.seq)
		}
	}
	room, paged := r.sessions.room, 0
	for _, saved := range records {
		entry, err := saved.read(stored)
		if err != nil {
			return err
		}
		kept, err := r.entry(entry)
		if err != nil {
			return err
		}
		if r.savedID != r.self.ID {
			kept = nil // the record may name the former id
		}
		r.ledger.adopt(kept, saved.id)
		if room.sessions.Resident > 2*paged+pageBacklog {
			r.sessions.pager.pageOut()
			paged = room.sessions.Resident
		}
	}
	return nil
}

// entry restores one entry, and returns the slot that its record still describes, if any.
func (r *restorer) entry(saved savedEntry) (*slot, error) {
	switch saved.Kind {
	case kindIncoming:
		return r.incoming(saved)
	case kindDead:
		return r.deadLetter(saved)
	case kindOutgoing, kindMirrored:
		return r.outgoing(saved)
	case kindSession:
		r.sent[saved.Node] = saved.Seq
	}
	if r.savedID != r.self.ID {
		return nil, nil // its peers take this for another node, so the sessions mean nothing
	}
	p := r.sessions.peers.get(saved.Node)
	if saved.Kind == kindSession {
		p.Name, p.captured = saved.Name, position{*saved.Mark, saved.Seq, saved.Name, saved.Forgotten}
		if saved.Forgotten {
			r.sessions.peers.forgotten[p] = struct{}{}
		}
		p.session.Restore(*saved.Mark)
		r.ledger.touch(&p.slot, p)
		return &p.slot, nil
	}
	if _, err := decodeReply(saved.Body[0]); err != nil {
		return nil, err
	}
	queued := r.sessions.newReply(p, payload{body: *saved.Body}, saved.Body.len())
	queued.Seq = saved.Seq
	p.session.Requeue(delivery.Replies, queued)
	return queued.Value.slot, nil
}

func (r *restorer) outgoing(saved savedEntry) (*slot, error) {
	e, err := saved.outgoing(r.self)
	if err != nil {
		return nil, err
	}
	inSession, newID := saved.Kind == kindOutgoing, r.savedID != r.self.ID
	sent := inSession && (r.crashed || saved.Seq <= r.sent[saved.Node])
	switch {
	case r.cloned:
		r.setAside(e)
	case sent && newID:
		r.outcomes.fail(e, Restarted, "%s may have left under this node's former id, so it is not sent again", e)
	case (!sent || !e.Rules.Durable) && r.expire(e): // the receiver expires a durable one that it may have had
	case !inSession || newID:
		r.outbox.post(e)
	case r.crashed && !e.Rules.Durable && strings.HasPrefix(e.node, namePrefix):
		// The node may have been met since, and would not know a repeat under a new sequence number.
		r.outcomes.fail(e, Restarted, "%s may have left before the crash, so it is not sent again", e)
	default:
		p := r.sessions.peers.get(e.node)
		queued := r.sessions.newMessage(p, e)
		queued.Seq, queued.Sent = saved.Seq, sent
		p.session.Requeue(delivery.Messages, queued)
		r.ledger.touch(&e.slot, e)
		r.sessions.pager.unpaged[p] = struct{}{}
		return &e.slot, nil
	}
	return nil, nil
}

func (r *restorer) incoming(saved savedEntry) (*slot, error) {
	from := r.self
	if saved.Node != r.savedID && saved.Node != r.self.ID {
		from = r.sessions.peers.get(saved.Node).Node
	}
	e, err := new(codec).decode(from, saved.Body[0])
	if err != nil {
		return nil, err
	}
	e.arrival = saved.Seq
	beforeCrash := versionMirror{running: r.reached}
	stayedHeld := beforeCrash.classify(&e.Message) == hold || saved.Stage == stageLacking && beforeCrash.isNewerOneWay(e)
	switch {
	case r.cloned:
		r.setAside(e)
	case saved.Stage == stageRunning:
		r.outcomes.fail(e, Restarted, "the node crashed after a checkpoint that came while %s waited, so it may have run only in part", e)
	case r.expire(e):
	case r.crashed && !e.Rules.Durable && !stayedHeld:
		r.outcomes.fail(e, Restarted, "%s may have run before the crash, so it does not run again", e)
	default:
		e.stage = saved.Stage
		r.inbox.enter(e)
	}
	return &e.slot, nil
}

func (r *restorer) deadLetter(saved savedEntry) (*slot, error) {
	from := Node{saved.Node, saved.Name}
	if from.ID == r.savedID {
		from = r.self
	}
	e, err := new(codec).decode(from, saved.Body[0])
	if err != nil {
		return nil, err
	}
	if saved.To != r.savedID {
		e.node = saved.To
	}
	e.death, saved.Death.serial = saved.Death, saved.Seq
	r.outcomes.dead.put(e)
	return &e.slot, nil
}

// setAside keeps a durable message of a cloned node. Nothing tells whether it dates from before the copy, so that the original has it too.
func (r *restorer) setAside(e *envelope) {
	if e.Rules.Durable {
		e.awaited = false
		r.outcomes.dead.add(e, r.outcomes.errorf(Restarted, "this node was a copy of another, which may have %s too", e))
	}
}

// expire fails e if it has a ttl, and says so: no clock can be trusted to tell how long the node was off.
func (r *restorer) expire(e *envelope) bool {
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
