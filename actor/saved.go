package actor

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/internal/wire"
)

// savedSystem is the head record, with the lists that it had in format 1.
type savedSystem struct {
	Format      int                  `msgpack:"Format"`
	Node        string               `msgpack:"Node"`
	Incarnation delivery.Incarnation `msgpack:"Life"`
	Sessions    []savedSession       `msgpack:"Sessions"`
	Incoming    []savedMessage       `msgpack:"Incoming"`
	Mirrored    []savedMessage       `msgpack:"Mirrored"`
}

type savedSession struct {
	Node     Node          `msgpack:"Node"`
	Mark     delivery.Mark `msgpack:"Mark"`
	Messages []savedItem   `msgpack:"Messages"`
	Replies  []savedItem   `msgpack:"Replies"`
}

type savedItem struct {
	_msgpack struct{} `msgpack:",as_array"` //nolint:unused // read by the encoder
	Seq      uint64
	Sent     bool
	Body     body
}

type savedMessage struct {
	_msgpack struct{} `msgpack:",as_array"` //nolint:unused // read by the encoder
	Node     string
	Body     body
}

// record tells where an entry is. A queue may be larger than memory, so the entry is read again when its turn comes.
type record struct {
	kind    entryKind
	seq, id uint64
	listed  *savedEntry // in format 1, which has no ids
}

func (r record) read(stored Records) (savedEntry, error) {
	if r.listed != nil {
		return *r.listed, nil
	}
	return readEntry(stored, r.id)
}

// readRecords returns the head, which is zero if there is none, and the entries in the order of a restart.
func readRecords(stored Records) (head savedSystem, records []record, err error) {
	if stored == nil {
		return head, nil, nil
	}
	data, err := stored.Get("")
	if err == nil && len(data) > 0 {
		head, err = wire.Unmarshal[savedSystem](data)
		if err == nil && (head.Format < 1 || head.Format > checkpointFormat) {
			err = fmt.Errorf("they have format %d, and this release reads %d", head.Format, checkpointFormat)
		}
	}
	keys, unlisted := stored.Keys()
	if err = cmp.Or(err, unlisted); err != nil {
		return head, nil, err
	}
	records = head.migrate()
	for _, key := range keys {
		if key == "" {
			continue
		}
		id, err := strconv.ParseUint(key, 16, 56)
		if err != nil {
			return head, nil, fmt.Errorf("the record %q: %w", key, err)
		}
		entry, err := readEntry(stored, id)
		if err != nil {
			return head, nil, err
		}
		records = append(records, record{kind: entry.Kind, seq: entry.Seq, id: id})
	}
	slices.SortStableFunc(records, func(a, b record) int { return cmp.Or(cmp.Compare(a.kind, b.kind), cmp.Compare(a.seq, b.seq)) })
	return head, records, nil
}

func readEntry(stored Records, id uint64) (e savedEntry, err error) {
	data, err := stored.Get(recordKey(id))
	if err == nil {
		e, err = wire.Unmarshal[savedEntry](data)
	}
	if isSession := e.Kind == kindSession; err != nil || e.Kind > kindDead || e.Kind == kindDead && e.Death == nil || isSession && e.Mark == nil || !isSession && e.Body == nil {
		return e, fmt.Errorf("the record %q: %w", recordKey(id), cmp.Or(err, wire.ErrMalformed))
	}
	return e, nil
}

// outgoing returns the message of an entry that self sent. A call becomes a one-way message, since nobody is left to hear its answer.
func (e savedEntry) outgoing(self Node) (*envelope, error) {
	decoded, err := new(codec).decode(self, e.Body[0])
	if err != nil {
		return nil, err
	}
	decoded.awaited = false
	return &envelope{Message: decoded.Message, node: e.Node, alsoFor: e.AlsoFor}, nil
}

// migrate turns the lists of format 1 into entries.
func (s savedSystem) migrate() (records []record) {
	add := func(kind entryKind, node string, seq uint64, b body) {
		records = append(records, record{kind: kind, seq: seq, listed: &savedEntry{Kind: kind, Node: node, Seq: seq, Body: &b}})
	}
	for _, session := range s.Sessions {
		entry := savedEntry{Kind: kindSession, Node: session.Node.ID, Name: session.Node.Name, Mark: &session.Mark}
		for _, it := range session.Replies {
			add(kindReply, entry.Node, it.Seq, it.Body)
		}
		for _, it := range session.Messages {
			add(kindOutgoing, entry.Node, it.Seq, it.Body)
			if it.Sent {
				entry.Seq = it.Seq
			}
		}
		records = append(records, record{kind: kindSession, listed: &entry})
	}
	for kind, list := range map[entryKind][]savedMessage{kindMirrored: s.Mirrored, kindIncoming: s.Incoming} {
		for i, m := range list {
			add(kind, m.Node, uint64(i+1), m.Body)
		}
	}
	return records
}
