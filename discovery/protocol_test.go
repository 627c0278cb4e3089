package discovery

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// The sections in these tests' comments are those of RFC 6762.

var (
	epoch    = time.Unix(1e9, 0)
	hostAddr = []netip.Addr{netip.MustParseAddr("10.0.0.1")}
	asker    = netip.MustParseAddrPort("10.0.0.2:5353")
)

func at(milliseconds int) time.Time { return epoch.Add(time.Duration(milliseconds) * time.Millisecond) }

func overWire(t testing.TB, message dnsmessage.Message) (received dnsmessage.Message) {
	t.Helper()
	data, err := message.Pack()
	if err == nil {
		err = received.Unpack(data)
	}
	if err != nil || len(data) > 1280-48 {
		t.Fatalf("a packet of %d bytes: %v", len(data), err)
	}
	return received
}

func peerNamed(name string) *responder {
	return newResponder(MDNS{Group: "red", ID: name, Port: 1}.records(name, hostAddr), epoch)
}

// multicasts returns the milliseconds at which r sends, up to a limit.
func multicasts(r *responder, limit int) (times []int) {
	for next := r.next(); !next.IsZero() && next.Before(at(limit)); next = r.next() {
		if _, ok := r.due(next); ok {
			r.sent(next)
			times = append(times, int(next.Sub(epoch).Milliseconds()))
		}
	}
	return times
}

func announced(name string) *responder {
	r := peerNamed(name)
	multicasts(r, 5000)
	return r
}

func question(name string, kind dnsmessage.Type, class dnsmessage.Class) dnsmessage.Message {
	return dnsmessage.Message{Questions: []dnsmessage.Question{{Name: dnsmessage.MustNewName(name), Type: kind, Class: dnsmessage.ClassINET | class}}}
}

// 8.3
func TestAPeerAnnouncesItselfTwiceOnceItCanSend(t *testing.T) {
	r := peerNamed("a")
	if _, ok := r.due(epoch); !ok { // and is not sent
		t.Fatal("no announcement at the start")
	}
	if times := multicasts(r, 1e6); !slices.Equal(times, []int{1000, 2000}) {
		t.Errorf("announced at %v", times)
	}
}

// 6
func TestAnswersWaitAMomentAndComeAtMostOnceASecond(t *testing.T) {
	r := announced("a")
	var times []int
	for now := 10000; now < 13000; now += 10 {
		r.query(question("_LUAT._tcp.local.", dnsmessage.TypePTR, 0), asker, true, at(now))
		times = append(times, multicasts(r, now+10)...)
	}
	if len(times) != 3 || times[0] < 10020 || times[0] > 10120 || times[1]-times[0] != 1000 {
		t.Errorf("answered at %v", times)
	}
}

// 5.4, 6.7, 7.1 and 11
func TestHowAQueryIsAnswered(t *testing.T) {
	knowing := func(ttl uint32) dnsmessage.Message {
		query, known := question(commonService, dnsmessage.TypePTR, 0), pointer(commonService, "a."+commonService)
		known.Header.TTL = ttl
		query.Answers = append(query.Answers, known)
		return query
	}
	for name, c := range map[string]struct {
		query   dnsmessage.Message
		offLink bool
		want    string
	}{
		"the service types":   {query: question(serviceTypes, dnsmessage.TypePTR, 0), want: "multicast"},
		"any of the host's":   {query: question("a.local.", dnsmessage.TypeALL, 0), want: "multicast"},
		"another group":       {query: question(serviceOf("blue"), dnsmessage.TypePTR, 0)},
		"unicast":             {query: question(serviceOf("red"), dnsmessage.TypePTR, wantsUnicast), want: "unicast"},
		"from another subnet": {query: question(serviceOf("red"), dnsmessage.TypePTR, wantsUnicast), offLink: true, want: "multicast"},
		"known":               {query: knowing(recordTTL / 2)},
		"soon forgotten":      {query: knowing(recordTTL/2 - 1), want: "multicast"},
	} {
		r, got := announced("a"), ""
		if _, ok := r.query(overWire(t, c.query), asker, !c.offLink, at(10000)); ok {
			got = "unicast"
		}
		if len(multicasts(r, 20000)) > 0 {
			got += "multicast"
		}
		if got != c.want {
			t.Errorf("%s: answered by %q, want %q", name, got, c.want)
		}
	}
}

// 6.7
func TestAQueryFromAnotherPortGetsAPlainDNSReply(t *testing.T) {
	query := question(serviceOf("red"), dnsmessage.TypePTR, 0)
	query.ID = 7
	reply, _ := announced("a").query(query, netip.MustParseAddrPort("10.0.0.2:40000"), true, at(10000))
	reply = overWire(t, reply)
	if reply.ID != 7 || !slices.Equal(reply.Questions, query.Questions) || len(reply.Answers) != 1 {
		t.Errorf("the reply is %v", reply)
	}
	for _, record := range slices.Concat(reply.Answers, reply.Additionals) {
		if record.Header.TTL > 10 || record.Header.Class != dnsmessage.ClassINET {
			t.Errorf("it holds %v", record.Header)
		}
	}
	if peers := newQuerier("red", "b", epoch).response(reply, "eth0", epoch); !slices.Equal(peers, []Peer{{"10.0.0.1:1", "a", "red"}}) {
		t.Errorf("it names %v", peers)
	}
}

// 7.2
func TestInALargeGroupOnlyTheUnknownPeerAnswers(t *testing.T) {
	q, peers := newQuerier("red", "self", epoch), make([]*responder, 200)
	q.due(epoch, 0)
	for i := range peers {
		peers[i] = announced(fmt.Sprintf("luat-%016x", i))
		if i != 77 {
			q.response(overWire(t, response(peers[i].records)), "eth0", epoch)
		}
	}
	packets := q.due(at(10000), len(peers))
	for i, r := range peers {
		for _, packet := range packets {
			r.query(overWire(t, packet), asker, true, at(10000))
		}
		if times := multicasts(r, 20000); len(times) > 0 != (i == 77) {
			t.Errorf("peer %d answered at %v", i, times)
		}
	}
}

func TestAGroupOfAnySizeSendsAboutOneQueryPacketInThreeSeconds(t *testing.T) {
	for _, size := range []int{1, 10, 150} {
		q, packets := newQuerier("red", "self", epoch), 0
		const rounds = 200
		var began time.Time
		for round := -10; round < rounds; round++ {
			if round == 0 {
				began, packets = q.next, 0
			}
			for i := range size - 1 {
				q.cache[fmt.Sprint(i, ".", q.service)] = cached{heard: q.next}
			}
			packets += size * len(q.due(q.next, size-1))
		}
		if gap := q.next.Sub(began) / time.Duration(packets); gap < 2*time.Second || gap > 4*time.Second {
			t.Errorf("%d peers send one in %v", size, gap)
		}
	}
}

// 10.1
func TestAPeerIsForgottenAtItsGoodbyeOrWhenItsRecordsExpire(t *testing.T) {
	q, leaving := newQuerier("red", "self", epoch), announced("leaving")
	q.response(overWire(t, response(leaving.records)), "eth0", epoch)
	q.response(overWire(t, response(announced("silent").records)), "eth0", epoch)
	goodbye, _ := leaving.goodbye()
	if found := q.response(overWire(t, goodbye), "eth0", epoch); len(found) > 0 || len(q.peers()) != 1 || q.peers()[0].ID != "silent" {
		t.Errorf("found %v, and remembers %v", found, q.peers())
	}
	if q.due(epoch.Add(cacheTime), 0); len(q.peers()) > 0 {
		t.Errorf("remembers %v", q.peers())
	}
}

func FuzzPacket(f *testing.F) {
	goodbye, _ := announced("b").goodbye()
	for _, message := range []dnsmessage.Message{response(announced("b").records), goodbye, question(commonService, dnsmessage.TypePTR, wantsUnicast)} {
		data, _ := message.Pack()
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var message dnsmessage.Message
		_ = message.Unpack(data)
		q := newQuerier("", "self", epoch)
		q.due(epoch, 0)
		for _, peer := range q.response(message, "eth0", epoch) {
			if _, err := netip.ParseAddrPort(peer.Addr); err != nil {
				t.Error(err)
			}
		}
		out := q.due(q.next, 1)
		if reply, ok := announced("a").query(message, asker, true, epoch); ok {
			out = append(out, reply)
		}
		for _, each := range out {
			if _, err := each.Pack(); err != nil {
				t.Error(err)
			}
		}
	})
}
