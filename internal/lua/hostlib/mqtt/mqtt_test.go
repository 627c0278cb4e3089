package mqtt

import (
	"bytes"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"
)

func TestFilters(t *testing.T) {
	for filter, topics := range map[string][2]string{ // those that match, and those that do not
		"a/b":          {"a/b", "a a/b/ a/b/c A/b"},
		"a/#":          {"a a/ a/b/c", "ab b/a"},
		"#":            {"a / a/b", "$SYS/load"},
		"+":            {"a", "/a a/ $a"},
		"+/+":          {"/a a/ a/b", "a a/b/c"},
		"a/+/#":        {"a/b a/b/c", "a"},
		"$SYS/#":       {"$SYS/load", "SYS"},
		"$share/g/a/+": {"a/b", "g/a/b"},
	} {
		for i, list := range topics {
			for topic := range strings.FieldsSeq(list) {
				if !isFilter(filter) || Matches(filter, topic) != (i == 0) {
					t.Errorf("%s and %s", filter, topic)
				}
			}
		}
	}
	for _, filter := range []string{"", "a#", "a/#/b", "a+/b", "$share/g", "a\x00", "\xff", "\uffff"} {
		if isFilter(filter) {
			t.Errorf("%q is taken for a filter", filter)
		}
	}
}

func TestURLs(t *testing.T) {
	for text, want := range map[string]string{
		"1884": "127.0.0.1:1884", "hub.local": "hub.local:1883", "tcp://[::1]:9/": "[::1]:9", "mqtts://me:p%40ss@hub": "hub:8883 tls me p@ss",
		"": "", "ws://hub": "", "mqtt://hub/topic": "", "hub:70000": "", "mqtt://:1883": "",
	} {
		var s settings
		var got string
		if s.readURL(text) {
			got = strings.TrimSpace(strings.Join([]string{s.broker.Address, map[bool]string{true: "tls"}[s.broker.TLS.On], s.username, s.password}, " "))
		}
		if got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
}

// recording is a socket that gives what it holds.
type recording struct {
	net.Conn
	io.Reader
}

func (r recording) Read(p []byte) (int, error)    { return r.Reader.Read(p) }
func (recording) SetReadDeadline(time.Time) error { return nil }

func publishPacket(size int) *packets.PublishPacket {
	return &packets.PublishPacket{FixedHeader: packets.FixedHeader{MessageType: packets.Publish, Qos: 1}, TopicName: "t", MessageID: 7, Payload: make([]byte, size)}
}

func TestAMessagePastTheLimitIsCutAndTheNextIsWhole(t *testing.T) {
	var sent bytes.Buffer
	if err := errors.Join(publishPacket(maxPacket+1000).Write(&sent), publishPacket(200).Write(&sent)); err != nil {
		t.Fatal(err)
	}
	w := newWire(recording{Reader: &sent})
	for _, want := range []int{maxPacket - 5, 200} {
		packet, err := packets.ReadPacket(w)
		if p, ok := packet.(*packets.PublishPacket); !ok || len(p.Payload) != want || p.MessageID != 7 {
			t.Fatalf("no payload of %d bytes: %v", want, err)
		}
	}
}

func TestASlowBrokerIsAliveAndASilentOneIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		var packet bytes.Buffer
		_ = publishPacket(10).Write(&packet)
		go func() {
			for _, b := range packet.Bytes() {
				time.Sleep(silenceLimit / 2)
				_, _ = theirs.Write([]byte{b})
			}
		}()
		w := newWire(ours)
		if _, err := packets.ReadPacket(w); err != nil {
			t.Fatal(err)
		}
		began := time.Now()
		if _, err := packets.ReadPacket(w); !errors.Is(err, errSilent) || time.Since(began) != silenceLimit {
			t.Error(err, time.Since(began))
		}
	})
}

func FuzzWire(f *testing.F) {
	f.Add([]byte{0x30, 3, 0, 1, 't', 0xd0, 0})
	f.Add([]byte{0x30, 0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Fuzz(func(t *testing.T, data []byte) {
		if passed, _ := io.ReadAll(newWire(recording{Reader: bytes.NewReader(data)})); len(passed) > len(data) {
			t.Errorf("%x became %x", data, passed)
		}
	})
}
