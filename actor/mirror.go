package actor

import (
	"cmp"
	"errors"
	"maps"
	"slices"
)

// Mirror intercepts an actor's messages; replies pass it by. Each function may be nil.
// It edits the message, and calls its Pass or Reject now or in a later turn. Returning an error rejects it.
type Mirror struct {
	Send, Receive func(*Message) error

	place uint64
}

// mirrorChain is an actor's mirrors, and the messages that they hold.
type mirrorChain struct {
	lock     *monitor
	turns    *scheduler
	ledger   *ledger
	outbox   *outbox
	outcomes *outcomes
	limit    int

	installed []*Mirror // oldest, and so innermost, first
	held      map[*Message]struct{}
	heldBytes int
	serial    uint64 // numbers mirrors and messages
}

// interception is how far a message has come in a chain.
type interception struct {
	chain    *mirrorChain
	env      *envelope
	incoming bool
	place    uint64 // of the mirror that had it last
	order    uint64
	size     int
}

const maxNesting = 200

var (
	errSettled    = errors.New("this message has been passed or rejected already")
	errMirrorLoop = errors.New("mirrors are nested 200 deep; does a mirror's send function send, and so call itself?")
)

// Install adds a mirror outside the earlier ones: it sees incoming messages before
// them and outgoing ones after them. uninstall removes this mirror alone.
func (a *Actor) Install(mirror Mirror) (uninstall func()) {
	a.lock.Lock()
	defer a.lock.Unlock()
	c := a.mirrors
	c.serial++
	mirror.place = c.serial
	c.installed = append(c.installed, &mirror)
	return func() {
		a.lock.Lock()
		defer a.lock.Unlock()
		c.installed = slices.DeleteFunc(c.installed, func(other *Mirror) bool { return other == &mirror })
	}
}

// Pass sends a message on through the rest of the mirrors. An incoming one then
// reaches its handler, which runs up to its first wait before Pass returns.
func (m *Message) Pass() error {
	return m.ifHeld(func(c *mirrorChain) { c.forward(m) })
}

// Reject drops a message, and tells its sender why.
func (m *Message) Reject(why string) error {
	return m.ifHeld(func(c *mirrorChain) { c.reject(m, errors.New(why), Rejected) })
}

func (m *Message) ifHeld(then func(*mirrorChain)) error {
	if m.via == nil {
		return errSettled
	}
	c := m.via.chain
	c.lock.Lock()
	defer c.lock.Unlock()
	if !c.holds(m) {
		return errSettled
	}
	then(c)
	c.lock.flushSoon()
	return nil
}

// intercept returns a copy of m for mirrors to edit, so that the next version can have the original.
func (c *mirrorChain) intercept(e *envelope, m *Message, incoming bool) *Message {
	c.serial++
	e.shared = true
	view := *m
	view.via = &interception{chain: c, env: e, incoming: incoming, order: c.serial, size: e.size()}
	c.held[&view] = struct{}{}
	c.heldBytes += view.via.size
	return &view
}

func (c *mirrorChain) holds(m *Message) bool {
	_, ok := c.held[m]
	return ok
}

func (c *mirrorChain) heldInOrder() []*Message {
	return slices.SortedFunc(maps.Keys(c.held), func(x, y *Message) int { return cmp.Compare(x.via.order, y.via.order) })
}

func (c *mirrorChain) remove(m *Message) {
	delete(c.held, m)
	c.heldBytes -= m.via.size
	if !m.via.incoming {
		c.ledger.free(&m.via.env.slot)
	}
}

func (c *mirrorChain) reject(m *Message, err error, otherwise Kind) {
	c.remove(m)
	c.outcomes.answer(m.via.env, Values{}, c.outcomes.asError(err, otherwise))
}

// next finds the next mirror by place, so mirrors may come and go while a message waits in one.
func (c *mirrorChain) next(via *interception) func(*Message) error {
	if via.incoming {
		for _, mirror := range slices.Backward(c.installed) {
			if mirror.Receive != nil && (via.place == 0 || mirror.place < via.place) {
				via.place = mirror.place
				return mirror.Receive
			}
		}
		return nil
	}
	for _, mirror := range c.installed {
		if mirror.Send != nil && mirror.place > via.place {
			via.place = mirror.place
			return mirror.Send
		}
	}
	return nil
}

// forward hands m to its next mirror, or after the last to its handler or the outbox. It releases the lock meanwhile.
func (c *mirrorChain) forward(m *Message) {
	mirror := c.next(m.via)
	switch {
	case m.via.env.answered:
		c.remove(m)
	case mirror != nil:
		if !m.via.incoming && m.Rules.Durable {
			c.ledger.touch(&m.via.env.slot, m)
		}
		c.call(mirror, m)
	case m.via.incoming:
		c.remove(m)
		c.turns.nest(job{kind: handlerTurn, env: m.via.env, passed: m})
	default:
		c.send(m)
	}
}

func (c *mirrorChain) call(mirror func(*Message) error, m *Message) {
	place, t := m.via.place, c.turns.current
	err := errMirrorLoop
	if t.nesting < maxNesting {
		t.nesting++
		err = c.lock.callUnlocked(mirror, m)
		t.nesting--
	}
	if t.ended || t.abandoned || !c.holds(m) || m.via.place != place {
		return
	}
	if err == nil && c.heldBytes > c.limit {
		err = &Error{Kind: Full, Message: "a mirror holds messages up to the limit of its queue"}
	}
	if err != nil {
		c.reject(m, err, Rejected)
	}
}

// send sends an outgoing message as the mirrors have left it.
func (c *mirrorChain) send(m *Message) {
	c.remove(m)
	e := m.via.env
	e.To, e.Method, e.Args, e.Meta = m.To, m.Method, m.Args, m.Meta
	c.outbox.postOrFail(e, true)
}

// close sends the outgoing messages that are held, and puts the incoming ones in waiting.
func (c *mirrorChain) close(waiting *queue) {
	for _, m := range c.heldInOrder() {
		if !m.via.incoming {
			c.send(m)
			continue
		}
		c.remove(m)
		if !m.via.env.answered {
			waiting.push(m.via.env)
		}
	}
}
