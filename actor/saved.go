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

// record is an entry and the id that it is stored under, or 0 if it came from format 1.
type record struct {
	savedEntry
	id uint64
}

// readRecords returns the head, which is zero if there is none, and the entries in the order of a restart.
func readRecords(stored map[string][]byte) (head savedSystem, records []record, err error) {
	if data := stored[""]; len(data) > 0 {
		if head, err = wire.Unmarshal[savedSystem](data); err != nil {
			return head, nil, err
		}
		if head.Format < 1 || head.Format > checkpointFormat {
			return head, nil, fmt.Errorf("they have format %d, and this release reads %d", head.Format, checkpointFormat)
		}
	}
	records = head.migrate()
	for key, data := range stored {
		if key == "" {
			continue
		}
		var r record
		if r.id, err = strconv.ParseUint(key, 16, 56); err == nil {
			r.savedEntry, err = wire.Unmarshal[savedEntry](data)
		}
		if isSession := r.Kind == kindSession; err != nil || r.Kind > kindDead || r.Kind == kindDead && r.Death == nil || isSession && r.Mark == nil || !isSession && r.Body == nil {
			return head, nil, fmt.Errorf("the record %q: %w", key, cmp.Or(err, wire.ErrMalformed))
		}
		records = append(records, r)
	}
	slices.SortStableFunc(records, func(a, b record) int { return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Seq, b.Seq)) })
	return head, records, nil
}

// migrate turns the lists of format 1 into entries.
func (s savedSystem) migrate() (records []record) {
	add := func(kind entryKind, node string, seq uint64, b body) {
		records = append(records, record{savedEntry: savedEntry{Kind: kind, Node: node, Seq: seq, Body: &b}})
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
		records = append(records, record{savedEntry: entry})
	}
	for kind, list := range map[entryKind][]savedMessage{kindMirrored: s.Mirrored, kindIncoming: s.Incoming} {
		for i, m := range list {
			add(kind, m.Node, uint64(i+1), m.Body)
		}
	}
	return records
}
