package actor

import (
	"strconv"

	"github.com/luat-go/luat-go/internal/wire"
)

// slot is the place of one message, reply or session in the saved records.
type slot struct {
	owner      interface{ saved() savedEntry }
	id         uint64 // of its record, or 0 if it has none
	prev, next *slot  // set while the record is out of date
}

// ledger knows which records the next checkpoint must write and delete, so that its cost follows what changed.
// A message that comes and goes between two checkpoints costs no record.
type ledger struct {
	stale   slot // the head of a ring, oldest first
	deleted []uint64
	lastID  uint64

	checkpoints   uint64      // how many have been captured
	durableRun    []*envelope // the durable messages that have run since the last
	straddling    []*envelope // those whose handler was at work during it, and has ended since
	confirmations uint64      // answers held at the gate, and durable messages run
	onUrgent      func()
}

func newLedger(onUrgent func()) *ledger {
	l := &ledger{onUrgent: onUrgent}
	l.stale.prev, l.stale.next = &l.stale, &l.stale
	return l
}

// urge says that something waits for the next checkpoint.
func (l *ledger) urge() {
	if l.onUrgent != nil {
		l.onUrgent()
	}
}

// touch has the next checkpoint write what owner then says.
func (l *ledger) touch(s *slot, owner interface{ saved() savedEntry }) {
	s.owner = owner
	if s.next == nil {
		s.prev, s.next = l.stale.prev, &l.stale
		s.prev.next, s.next.prev = s, s
	}
}

func (s *slot) unlink() {
	if s.next != nil {
		s.prev.next, s.next.prev = s.next, s.prev
		s.prev, s.next = nil, nil
	}
}

// free deletes a slot's record, if it has one.
func (l *ledger) free(s *slot) {
	s.unlink()
	if s.id != 0 {
		l.deleted = append(l.deleted, s.id)
	}
	s.owner, s.id = nil, 0
}

// adopt gives a restored slot the record that it came from. That is deleted if nothing is left of it.
func (l *ledger) adopt(s *slot, id uint64) {
	switch {
	case id == 0:
	case s == nil || s.owner == nil:
		l.deleted = append(l.deleted, id)
	default:
		s.unlink()
		s.id = id
	}
}

// noteRun notes that e has reached its handler. A durable one keeps a record until that ends,
// since a checkpoint may come while the handler waits.
func (l *ledger) noteRun(e *envelope) {
	if !e.Rules.Durable {
		l.free(&e.slot)
		return
	}
	e.stage = stageRunning
	l.touch(&e.slot, e)
	l.durableRun = append(l.durableRun, e)
	l.confirmations++
}

// noteEnd notes that e has had its outcome.
func (l *ledger) noteEnd(e *envelope) {
	if e.stage == stageRunning && e.slot.next == nil {
		// Until the next checkpoint, a crash would make it a dead letter.
		l.straddling = append(l.straddling, e)
		l.urge()
	}
	l.free(&e.slot)
}

// capture begins a checkpoint, and returns its changes to the records.
func (l *ledger) capture() map[string][]byte {
	l.checkpoints++
	records := map[string][]byte{}
	for _, id := range l.deleted {
		records[recordKey(id)] = nil
	}
	l.deleted, l.durableRun, l.straddling = nil, nil, nil
	for s := l.stale.next; s != &l.stale; s = l.stale.next {
		s.unlink()
		if s.id == 0 {
			l.lastID++
			s.id = l.lastID
		}
		records[recordKey(s.id)] = wire.Marshal(s.owner.saved())
	}
	return records
}

// recordKey has a fixed width, so that new records sort last and fill the store's pages in turn.
func recordKey(id uint64) string { return strconv.FormatUint(1<<56|id, 16)[1:] }
