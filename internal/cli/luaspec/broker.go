package luaspec

import (
	"context"
	"maps"
	"net"
	"slices"
	"sync"
	"syscall"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/luat-go/luat-go/internal/lua/hostlib/mqtt"
)

// keptMessages is how many of those that the apps have published a spec can see, and how many a session holds.
const keptMessages = 10000

// broker is the MQTT broker at every address, for all the nodes of a test.
type broker struct {
	mu       sync.Mutex
	stopped  bool
	sessions map[string]*session // by client id
	retained map[string]mqtt.Message
	heard    []heard
}

// heard is a message that a node has published, or its will.
type heard struct {
	mqtt.Message
	node string
}

// session is what the broker keeps for one client id, also between connections.
type session struct {
	link    *brokerLink // nil while the client is away
	filters map[string]byte
	unacked []*packets.PublishPacket
	lastID  uint16
}

func newBroker() *broker {
	return &broker{sessions: map[string]*session{}, retained: map[string]mqtt.Message{}}
}

// connectToBroker returns the app's end of a new connection.
func (f *fakeMachine) connectToBroker(ctx context.Context) (net.Conn, error) {
	b := f.node.broker
	b.mu.Lock()
	stopped := b.stopped
	b.mu.Unlock()
	if stopped {
		return nil, syscall.ECONNREFUSED
	}
	apps, specs, err := f.pair(ctx)
	if err == nil {
		f.node.tasks.Go(func() {
			defer context.AfterFunc(f.node.ctx, func() { specs.Close() })()
			b.serve(specs, f.node.name)
		})
	}
	return apps, err
}

func (b *broker) serve(conn net.Conn, node string) {
	l := newBrokerLink(conn)
	defer l.close()
	first, _ := packets.ReadPacket(conn)
	hello, ok := first.(*packets.ConnectPacket)
	if !ok {
		return
	}
	s := b.join(l, hello)
	for {
		packet, err := packets.ReadPacket(conn)
		_, leaves := packet.(*packets.DisconnectPacket)
		b.mu.Lock()
		switch {
		case err == nil:
			l.send(mqtt.Acceptance(packet))
			b.take(s, packet, node)
		case hello.WillFlag && !b.stopped:
			b.hear(mqtt.Message{Topic: hello.WillTopic, Payload: string(hello.WillMessage), QoS: hello.WillQos, Retain: hello.WillRetain}, node)
		}
		over := err != nil || leaves
		if over && s.link == l {
			s.link = nil
		}
		b.mu.Unlock()
		if over {
			return
		}
	}
}

func (b *broker) join(l *brokerLink, hello *packets.ConnectPacket) *session {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.sessions[hello.ClientIdentifier]
	if s == nil {
		s = &session{filters: map[string]byte{}}
		b.sessions[hello.ClientIdentifier] = s
	}
	if s.link != nil {
		s.link.close()
	}
	s.link = l
	l.send(mqtt.Acceptance(hello))
	for _, p := range s.unacked {
		again := *p
		again.Dup = true
		l.send(&again)
	}
	return s
}

// The methods below need the lock.

func (b *broker) stop() {
	b.stopped = true
	for _, s := range b.sessions {
		if s.link != nil {
			s.link.close()
		}
	}
}

func (b *broker) take(s *session, packet packets.ControlPacket, node string) {
	switch p := packet.(type) {
	case *packets.PublishPacket:
		b.hear(mqtt.Message{Topic: p.TopicName, Payload: string(p.Payload), QoS: p.Qos, Retain: p.Retain}, node)
	case *packets.PubackPacket:
		s.unacked = slices.DeleteFunc(s.unacked, func(sent *packets.PublishPacket) bool { return sent.MessageID == p.MessageID })
	case *packets.UnsubscribePacket:
		for _, filter := range p.Topics {
			delete(s.filters, filter)
		}
	case *packets.SubscribePacket:
		for i, filter := range p.Topics {
			s.filters[filter] = p.Qoss[i]
			for _, topic := range slices.Sorted(maps.Keys(b.retained)) {
				if mqtt.Matches(filter, topic) {
					s.deliver(b.retained[topic], p.Qoss[i])
				}
			}
		}
	}
}

func (b *broker) hear(m mqtt.Message, node string) {
	b.heard = append(b.heard[max(0, len(b.heard)+1-keptMessages):], heard{m, node})
	b.spread(m)
}

func (b *broker) spread(m mqtt.Message) {
	if m.Retain && m.Payload == "" {
		delete(b.retained, m.Topic)
	} else if m.Retain {
		b.retained[m.Topic] = m
	}
	m.Retain = false
	for _, s := range b.sessions {
		var granted []byte
		for filter, qos := range s.filters {
			if mqtt.Matches(filter, m.Topic) {
				granted = append(granted, qos)
			}
		}
		if granted != nil {
			s.deliver(m, slices.Max(granted))
		}
	}
}

func (s *session) deliver(m mqtt.Message, granted byte) {
	p := &packets.PublishPacket{
		FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: min(m.QoS, granted), Retain: m.Retain},
		TopicName:   m.Topic, Payload: []byte(m.Payload),
	}
	if p.Qos > 0 {
		if len(s.unacked) == keptMessages {
			return
		}
		s.lastID = max(1, s.lastID+1)
		p.MessageID, s.unacked = s.lastID, append(s.unacked, p)
	}
	if s.link != nil {
		s.link.send(p)
	}
}

// brokerLink writes packets in order, and never makes the broker wait for a client.
type brokerLink struct {
	conn net.Conn
	last chan struct{} // closes when all that was sent so far has been written
}

func newBrokerLink(conn net.Conn) *brokerLink {
	l := &brokerLink{conn: conn, last: make(chan struct{})}
	close(l.last)
	return l
}

// send needs the broker's lock. It ignores nil.
func (l *brokerLink) send(p packets.ControlPacket) {
	if p == nil {
		return
	}
	previous, done := l.last, make(chan struct{})
	l.last = done
	go func() {
		defer close(done)
		<-previous
		_ = p.Write(l.conn) // the next read fails too
	}()
}

func (l *brokerLink) close() { l.conn.Close() }
