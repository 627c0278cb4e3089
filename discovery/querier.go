package discovery

import (
	"maps"
	"math/rand/v2"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

const (
	firstPause     = 250 * time.Millisecond
	pausePerPeer   = 3 * time.Second
	longestPause   = time.Hour
	knownPerPacket = 32 // at 36 bytes each, they fit the smallest MTU of IPv6
	maxCached      = 2048
	cacheTime      = recordTTL * time.Second
)

// querier asks for the peers of a group on one segment, and remembers who has answered. It does no I/O.
type querier struct {
	group, service string
	self           string // this peer's instance name
	cache          map[string]cached
	next           time.Time
	pause          time.Duration // zero before the first question
}

type cached struct {
	peers []Peer
	heard time.Time
}

func newQuerier(group, instance string, now time.Time) *querier {
	service := serviceOf(group)
	return &querier{group: group, service: service, self: instance + "." + service, cache: map[string]cached{}, next: now}
}

// due returns the packets of the query to send now, if any. groupSize is how many other peers are known.
func (q *querier) due(now time.Time, groupSize int) []dnsmessage.Message {
	if now.Before(q.next) {
		return nil
	}
	maps.DeleteFunc(q.cache, func(_ string, c cached) bool { return now.Sub(c.heard) >= cacheTime })
	question := dnsmessage.Question{Name: dnsmessage.MustNewName(q.service), Type: dnsmessage.TypePTR, Class: dnsmessage.ClassINET}
	if q.pause == 0 {
		// Unicast replies come at once and disturb nobody (RFC 6762, 5.4). Another program
		// on this machine may get them instead (15.1), so the next question follows soon.
		question.Class |= wantsUnicast
		q.pause, q.next = firstPause, now.Add(firstPause)
		return []dnsmessage.Message{{Questions: []dnsmessage.Question{question}}}
	}
	q.pause = min(4*q.pause, steadyPause(groupSize))
	q.next = now.Add(q.pause/2 + rand.N(q.pause))
	packets := []dnsmessage.Message{{Questions: []dnsmessage.Question{question}}}
	for _, known := range q.knownAnswers(now) {
		if last := &packets[len(packets)-1]; len(last.Answers) == knownPerPacket { // RFC 6762, 7.2
			last.Truncated = true
			packets = append(packets, dnsmessage.Message{})
		}
		last := &packets[len(packets)-1]
		last.Answers = append(last.Answers, known)
	}
	return packets
}

// steadyPause has a group as a whole send about one query packet in pausePerPeer, whatever its size. RFC 6762 (5.2)
// would let the pause grow to an hour, but nothing else tells two parts of a network that they have been joined.
func steadyPause(groupSize int) time.Duration {
	return min(pausePerPeer*time.Duration((1+groupSize)*(1+groupSize/knownPerPacket)), longestPause)
}

// knownAnswers lists the instances that need not answer (RFC 6762, 7.1). The last release ignores a query
// that lists any, but it gets the first, and asks by itself.
func (q *querier) knownAnswers(now time.Time) (known []dnsmessage.Resource) {
	for name, c := range q.cache {
		if left := cacheTime - now.Sub(c.heard); left >= cacheTime/2 {
			record := pointer(q.service, name)
			record.Header.TTL = uint32(left / time.Second)
			known = append(known, record)
		}
	}
	return known
}

// response returns the peers that a response names. zone is the segment's interface.
func (q *querier) response(response dnsmessage.Message, zone string, now time.Time) (peers []Peer) {
	instances, gone := readInstances(response, q.service, zone)
	for _, name := range gone {
		delete(q.cache, name)
	}
	for _, each := range instances {
		if each.name == q.self || q.group != "" && each.peers[0].Group != q.group {
			continue
		}
		if _, ok := q.cache[each.name]; ok || len(q.cache) < maxCached {
			q.cache[each.name] = cached{each.peers, now}
		}
		peers = append(peers, each.peers...)
	}
	return peers
}

// peers returns those that are remembered. They do not answer again for a while, and may be worth another dial.
func (q *querier) peers() (peers []Peer) {
	for _, c := range q.cache {
		peers = append(peers, c.peers...)
	}
	return peers
}
