package discovery

import (
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// These are from RFC 6762.
const (
	announcements  = 2                      // 8.3
	multicastGap   = time.Second            // 6: the least time between two multicasts of a record
	answerDelay    = 20 * time.Millisecond  // 6
	truncatedDelay = 400 * time.Millisecond // 7.2
	answerJitter   = 100 * time.Millisecond // on top of either delay
	legacyTTL      = 10                     // 6.7
)

// responder announces and answers for this peer on one segment. It does no I/O.
//
// The records fit in one packet, so every multicast holds them all: an answer is one more announcement.
type responder struct {
	records []dnsmessage.Resource
	owed    int       // multicasts still to send
	at      time.Time // when the next may leave
	last    time.Time // when the last one left
	held    heldQuery
}

// heldQuery is a query whose known answers go on in further packets.
type heldQuery struct {
	from    netip.Addr
	answers []dnsmessage.Resource // none if no query is held
	until   time.Time
}

func newResponder(records []dnsmessage.Resource, now time.Time) *responder {
	r := &responder{records: records, at: now}
	if len(records) > 0 {
		r.owed = announcements
	}
	return r
}

// query returns a reply for the sender alone, or else plans a multicast if one is needed.
func (r *responder) query(query dnsmessage.Message, from netip.AddrPort, onLink bool, now time.Time) (reply dnsmessage.Message, ok bool) {
	if from.Addr() == r.held.from && len(query.Questions) == 0 {
		r.held.answers = withoutKnown(r.held.answers, query.Answers)
	}
	answers := withoutKnown(r.answers(query.Questions), query.Answers)
	wantsMulticast := slices.ContainsFunc(query.Questions, func(q dnsmessage.Question) bool { return q.Class&wantsUnicast == 0 })
	switch {
	case len(answers) == 0:
	case from.Port() != mdnsPort:
		return r.legacyReply(query, answers), true
	case query.Truncated && len(r.held.answers) == 0:
		r.held = heldQuery{from.Addr(), answers, now.Add(truncatedDelay + rand.N(answerJitter))}
	case onLink && !wantsMulticast: // 5.4 and 11
		return r.reply(answers), true
	default:
		r.plan(now.Add(answerDelay + rand.N(answerJitter)))
	}
	return reply, false
}

func (r *responder) answers(questions []dnsmessage.Question) (answers []dnsmessage.Resource) {
	for _, record := range r.records {
		name := folded(record.Header.Name)
		if slices.ContainsFunc(questions, func(q dnsmessage.Question) bool {
			class := q.Class &^ wantsUnicast
			return (q.Type == record.Header.Type || q.Type == dnsmessage.TypeALL) &&
				(class == dnsmessage.ClassINET || class == dnsmessage.ClassANY) && folded(q.Name) == name
		}) {
			answers = append(answers, record)
		}
	}
	return answers
}

// withoutKnown drops the answers that the querier has, with at least half of their time left (7.1).
func withoutKnown(answers, known []dnsmessage.Resource) []dnsmessage.Resource {
	return slices.DeleteFunc(answers, func(answer dnsmessage.Resource) bool {
		return slices.ContainsFunc(known, func(k dnsmessage.Resource) bool { return k.Header.TTL >= recordTTL/2 && sameRecord(k, answer) })
	})
}

func sameRecord(a, b dnsmessage.Resource) bool {
	return a.Header.Type == b.Header.Type && folded(a.Header.Name) == folded(b.Header.Name) && reflect.DeepEqual(a.Body, b.Body)
}

// reply adds the records that are needed to connect (RFC 6763, 12).
func (r *responder) reply(answers []dnsmessage.Resource) dnsmessage.Message {
	reply := response(answers)
	for _, record := range r.records {
		answered := slices.ContainsFunc(answers, func(answer dnsmessage.Resource) bool { return sameRecord(answer, record) })
		if !answered && record.Header.Type != dnsmessage.TypePTR {
			reply.Additionals = append(reply.Additionals, record)
		}
	}
	return reply
}

// legacyReply answers as a plain DNS server would (6.7). The last release asks in this way.
func (r *responder) legacyReply(query dnsmessage.Message, answers []dnsmessage.Resource) dnsmessage.Message {
	reply := r.reply(answers)
	// Only one question is repeated, so that a reply stays small.
	reply.ID, reply.Questions = query.ID, query.Questions[:1]
	// The last release asks over IPv6 too, but drops the zone of an address, and its doctor blames a node for each that fails.
	reply.Additionals = slices.DeleteFunc(reply.Additionals, func(r dnsmessage.Resource) bool { return r.Header.Type == dnsmessage.TypeAAAA })
	for _, section := range [][]dnsmessage.Resource{reply.Answers, reply.Additionals} {
		for i := range section {
			section[i].Header.Class, section[i].Header.TTL = dnsmessage.ClassINET, legacyTTL
		}
	}
	return reply
}

// plan asks for a multicast at a time, or as soon after it as the rate allows.
func (r *responder) plan(at time.Time) {
	if r.owed == 0 {
		r.owed, r.at = 1, at
		if allowed := r.last.Add(multicastGap); at.Before(allowed) {
			r.at = allowed
		}
	}
}

// due returns the multicast to send now, if any. Unless sent follows, it is due again a second
// later: a new IPv6 address cannot send until the system has checked that it is no duplicate.
func (r *responder) due(now time.Time) (dnsmessage.Message, bool) {
	if len(r.held.answers) > 0 && !now.Before(r.held.until) {
		r.held = heldQuery{}
		r.plan(now)
	}
	if r.owed == 0 || now.Before(r.at) {
		return dnsmessage.Message{}, false
	}
	r.at = now.Add(multicastGap)
	return response(slices.Clone(r.records)), true
}

func (r *responder) sent(now time.Time) { r.owed, r.last = r.owed-1, now }

// next returns when due has work, or zero.
func (r *responder) next() (at time.Time) {
	if r.owed > 0 {
		at = r.at
	}
	if len(r.held.answers) > 0 {
		at = earliest(at, r.held.until)
	}
	return at
}

// goodbye withdraws the instance (10.1). The service types stay, as other peers have them too.
func (r *responder) goodbye() (dnsmessage.Message, bool) {
	var records []dnsmessage.Resource
	for _, record := range r.records {
		// With an address, the last release would take a goodbye for an announcement.
		isAddress := record.Header.Type == dnsmessage.TypeA || record.Header.Type == dnsmessage.TypeAAAA
		if !isAddress && folded(record.Header.Name) != serviceTypes {
			record.Header.TTL = 0
			records = append(records, record)
		}
	}
	return response(records), len(records) > 0
}

func response(answers []dnsmessage.Resource) dnsmessage.Message {
	return dnsmessage.Message{Header: dnsmessage.Header{Response: true, Authoritative: true}, Answers: answers}
}
