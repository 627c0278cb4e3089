package actor

import (
	"cmp"
	"log/slog"
	"slices"
	"strings"
	"time"
)

const maxCause = 1 << 10 // bytes of an error's text that a dead letter keeps

// deadLetters keeps the durable messages that could not run, or whose handler did not succeed.
type deadLetters struct {
	ledger *ledger
	log    *slog.Logger
	now    func() time.Time

	// kept loses nothing: while it is full, the node takes no more durable messages.
	kept queue
	// spare has those that the program gave a ttl, or whose caller got the error. Past its limit the oldest go.
	spare   queue
	serial  uint64
	evicted int
}

// death is why and when a message became a dead letter.
type death struct {
	Kind    Kind   `msgpack:"k"`
	Message string `msgpack:"m"`
	Time    int64  `msgpack:"t"` // in Unix seconds
	Spare   bool   `msgpack:"s,omitempty"`

	serial uint64
}

// add keeps a copy of e.
func (d *deadLetters) add(e *envelope, cause *Error) {
	letter := e.carryOn()
	letter.death = &death{
		Kind: cause.Kind, Message: strings.ToValidUTF8(strings.Clone(cause.Message[:min(len(cause.Message), maxCause)]), ""),
		Time: d.now().Unix(), Spare: e.awaited || cause.Kind == Expired,
	}
	d.serial++
	letter.death.serial = d.serial
	d.put(letter)
	if isWorthLogging(d.kept.count + d.spare.count + d.evicted) {
		d.log.Warn("kept a durable message as a dead letter", "message", e.String(), "from", e.From.Name, "error", cause, "letters", d.count())
	}
}

func (d *deadLetters) put(letter *envelope) {
	d.ledger.touch(&letter.slot, letter)
	if !letter.death.Spare {
		d.kept.push(letter)
		return
	}
	d.spare.push(letter)
	for d.spare.count > 1 && d.spare.bytes > d.spare.room.limit/4 {
		oldest := d.spare.pop()
		d.ledger.free(&oldest.slot)
		d.evicted++
		if isWorthLogging(d.evicted) {
			d.log.Warn("deleted the oldest dead letter that had expired or whose caller was told", "message", oldest.String(), "deleted", d.evicted)
		}
	}
}

func (d *deadLetters) count() int { return d.kept.count + d.spare.count }

// list returns the letters, oldest first.
func (d *deadLetters) list() []*envelope {
	letters := d.spare.appendTo(d.kept.appendTo(nil))
	slices.SortFunc(letters, func(a, b *envelope) int { return cmp.Compare(a.death.serial, b.death.serial) })
	return letters
}

func (d *deadLetters) remove(letter *envelope) {
	letter.queue.remove(letter)
	d.ledger.free(&letter.slot)
}

func (d *deadLetters) removeIf(unwanted func(*envelope) bool) {
	for _, letter := range d.list() {
		if unwanted(letter) {
			d.remove(letter)
		}
	}
}

// isDeadLetter reports whether e is among the dead letters now.
func (e *envelope) isDeadLetter() bool { return e.death != nil && e.queue != nil }

// isWorthLogging picks the first 20 of a series, and then each power of two.
func isWorthLogging(count int) bool { return count <= 20 || count&(count-1) == 0 }

const retryWait, retryPoll = 2 * time.Second, 10 * time.Millisecond

// Retry sends the dead letters again, oldest first, as one-way messages without a ttl. It gives those
// for this node a moment to run, and returns how many there were and how many are dead again.
func (s *System) Retry() (retried, failed int) {
	s.lock.Lock()
	letters := s.dead.list()
	for i, letter := range letters {
		s.dead.remove(letter)
		letters[i] = letter.carryOn()
		letters[i].Rules.TTL = 0
		s.outbox.post(letters[i])
	}
	for p := range s.peers.forgotten {
		s.handOver(p)
	}
	ended := func(e *envelope) bool { return e.answered || e.peer != nil || e.queue == &s.inbox.versions.held }
	pending := letters
	for left := retryWait; len(pending) > 0 && left > 0; {
		if ended(pending[0]) {
			pending = pending[1:]
			continue
		}
		s.lock.flushAndUnlock()
		s.lock.waitFor(nil, retryPoll)
		s.lock.Lock()
		left -= retryPoll
	}
	defer s.lock.flushAndUnlock()
	for _, e := range letters {
		if e.successor != nil && e.successor.isDeadLetter() {
			failed++
		}
	}
	return len(letters), failed
}

// DropDead deletes the dead letters, and returns how many there were.
func (s *System) DropDead() int {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	count := s.dead.count()
	s.dead.removeIf(func(*envelope) bool { return true })
	return count
}

// DropHeld deletes the one-way messages that wait for a newer version, and returns how many there were.
func (s *System) DropHeld() (count int) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	for _, e := range s.inbox.versions.held.appendTo(nil) {
		if !e.awaited {
			stopTimer(&e.stopExpiry)
			s.inbox.remove(e)
			count++
		}
	}
	return count
}
