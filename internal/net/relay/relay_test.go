package relay

import (
	"errors"
	"io"
	"path/filepath"
	"strings"
	"testing"
)

func TestPublicDropsSecrets(t *testing.T) {
	for given, want := range map[string]string{
		"nats://host":                                  "nats://host",
		" nats://me:sesame@host:4222 ":                 "nats://host:4222",
		"tls://sesame@a, b:1,nats://[::1]":             "tls://a,nats://b:1,nats://[::1]",
		"nats://host?creds=/a/sesame.creds":            "nats://host",
		"wss://me:sesame@host/a%20b/nats?tlsca=sesame": "wss://host/a%20b/nats",
		"ws://a/nats,b:81":                             "ws://a/nats,ws://b:81",
		"nats://host/unused":                           "nats://host",
		"host:4222":                                    "",
		"http://host":                                  "",
		"nats://me:sesame%zz@host":                     "",
		"nats://sesame/x@host":                         "",
		"nats://sesame?x@host":                         "",
		"nats://sesame#x@host":                         "",
		"nats://sesame,x@host":                         "",
		"nats://host?password=sesame":                  "",
	} {
		got, err := Public(given)
		if got != want || (err == nil) != (want != "") || err != nil && strings.Contains(err.Error(), "sesame") {
			t.Errorf("%q gave %q, %v", given, got, err)
		}
	}
}

func TestGapOrOverflowBreaksAConnection(t *testing.T) {
	for _, bad := range []packet{
		{kind: packetData, offset: 3, data: []byte("d")},
		{kind: packetData, offset: 0, data: []byte("ab")},
		{kind: packetEnd, offset: 3},
		{kind: packetData, offset: 2, data: make([]byte, window)},
	} {
		c := (&Relay{conns: map[connKey]*conn{}}).open(nil, connKey{})
		c.handle(packet{kind: packetData, data: []byte("ab")})
		c.handle(bad)
		if got, err := io.ReadAll(c); string(got) != "ab" || !errors.Is(err, errGap) {
			t.Errorf("read %q, %v", got, err)
		}
	}
}

func FuzzPacket(f *testing.F) {
	f.Add(packet{packetData, "NAME", 3, 4, []byte("data")}.encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		p, ok := decodePacket(data)
		if !ok {
			return
		}
		again, _ := decodePacket(p.encode())
		if strings.ContainsAny(p.from, ".*> \r\n") || again.from != p.from || again.offset != p.offset || string(again.data) != string(p.data) {
			t.Errorf("%+v came back as %+v", p, again)
		}
	})
}

func TestAnchoredMakesPathsAbsolute(t *testing.T) {
	t.Chdir(t.TempDir())
	want, _ := filepath.Abs("my ca&.pem")
	text, err := Anchored("tls://me:p%40ss@a,b?tlsca=my+ca%26.pem")
	got, _ := parse(text)
	if err != nil || got.settings.Get("tlsca") != want || strings.Join(got.private, ",") != "tls://me:p%40ss@a,nats://b" {
		t.Errorf("got %q, %v", text, err)
	}
}
