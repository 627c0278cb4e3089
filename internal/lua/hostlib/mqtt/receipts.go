package mqtt

import (
	"hash/maphash"
	"sync"
)

var contentSeed = maphash.MakeSeed()

// delivery is one arrival of a message.
type delivery struct {
	id        uint16
	duplicate bool
	// acknowledge reports false if the connection has ended.
	acknowledge func() bool
}

// receipt is the acknowledgement that is owed for a message of QoS 1.
type receipt struct {
	delivery // the latest
	content  uint64
	due      bool
}

// receipts are those that have not left, by the broker's ids. After a lost connection the broker
// sends each of those messages again under its id (MQTT 3.1.1, 4.4), and the app is not to see it twice.
type receipts struct {
	mu   sync.Mutex
	owed map[uint16]*receipt
}

// open returns a receipt for a new message, and nil for one that has come before.
func (t *receipts) open(m Message, d delivery) *receipt {
	content := maphash.Comparable(contentSeed, [2]string{m.Topic, m.Payload})
	t.mu.Lock()
	r := t.owed[d.id]
	if r == nil || !d.duplicate || r.content != content {
		defer t.mu.Unlock()
		if t.owed == nil {
			t.owed = map[uint16]*receipt{}
		}
		t.owed[d.id] = &receipt{delivery: d, content: content}
		return t.owed[d.id]
	}
	r.delivery = d
	due := r.due
	t.mu.Unlock()
	if due {
		t.close(r)
	}
	return nil
}

// close sends an acknowledgement, now or when the message comes again.
func (t *receipts) close(r *receipt) {
	t.mu.Lock()
	r.due = true
	d := r.delivery
	t.mu.Unlock()
	if !d.acknowledge() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.owed[d.id] == r {
		delete(t.owed, d.id)
	}
}
