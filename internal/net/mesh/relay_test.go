package mesh

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/luat-go/luat-go/internal/sim/simnet"
)

const patience = 20 * time.Second

type natsServer struct {
	t       *testing.T
	addr    string
	file    string
	process *exec.Cmd
}

func startNATS(t *testing.T, settings string) *natsServer {
	t.Parallel()
	if _, err := exec.LookPath("nats-server"); err != nil {
		t.Skip("needs nats-server on the PATH: go install github.com/nats-io/nats-server/v2@v2.15.0")
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	free.Close()
	s := &natsServer{t: t, addr: free.Addr().String(), file: filepath.Join(t.TempDir(), "nats.conf")}
	if err := os.WriteFile(s.file, fmt.Appendf(nil, "listen: %s\n%s\n", s.addr, settings), 0o600); err != nil {
		t.Fatal(err)
	}
	s.start()
	t.Cleanup(s.kill)
	return s
}

func (s *natsServer) start() {
	s.process = exec.Command("nats-server", "-c", s.file)
	if err := s.process.Start(); err != nil {
		s.t.Fatal(err)
	}
	(&fleet{t: s.t}).within(patience, "nats-server listens", func() bool {
		conn, err := net.Dial("tcp", s.addr)
		if err == nil {
			conn.Close()
		}
		return err == nil
	})
}

func (s *natsServer) kill() {
	_ = s.process.Process.Kill()
	_ = s.process.Wait()
}

func via(url string) option { return func(c *Config) { c.Relay = url } }

// site returns the same fleet on another LAN.
func (f *fleet) site(seed uint64) *fleet { return &fleet{f.t, simnet.New(seed), f.owner, f.token} }

func TestRelayBridgesTwoLANsAndMayBeRestarted(t *testing.T) {
	server := startNATS(t, "max_payload: 4096\nauthorization { user: me, password: sesame }")
	url := "nats://me:sesame@" + server.addr
	spy, err := nats.Connect(url)
	if err != nil {
		t.Fatal(err)
	}
	defer spy.Close()
	var mu sync.Mutex
	var seen []byte
	if _, err := spy.Subscribe(">", func(msg *nats.Msg) { mu.Lock(); seen = append(seen, msg.Data...); mu.Unlock() }); err != nil {
		t.Fatal(err)
	}

	here := newFleet(t, simnet.New(1))
	there := here.site(2)
	a, b := here.start("a", via("nats://127.0.0.1:1,"+url)), here.start("b", peers("a"))
	c, d := there.start("c", via(url)), there.start("d", peers("c"))
	here.converge(patience, a, b, c, d)
	large := bytes.Repeat([]byte("plain words "), 200_000)
	if reply, err := b.RequestBulk(t.Context(), d.ID(), "echo", large); err != nil || !bytes.Equal(reply, large) {
		t.Fatal(len(reply), err)
	}
	here.within(patience, "the spy sees the traffic", func() bool { mu.Lock(); defer mu.Unlock(); return len(seen) > len(large) })
	mu.Lock()
	if bytes.Contains(seen, []byte("plain words")) {
		t.Error("the relay can read what it carries")
	}
	mu.Unlock()

	server.kill()
	here.converge(patience, a, b)
	here.echo(d, c)
	server.start()
	t.Log("bridged again after", here.converge(patience, a, b, c, d))
	here.echo(d, b)
	here.echo(here.settled(here.site(3).start("cmd", client, via(url))), d)
	if a.said("sesame") > 0 || a.said("cannot use the relay") == 0 || strings.Contains(fmt.Sprint(c.Addrs(), string(d.Snapshot())), "sesame") {
		t.Errorf("a secret got out, or the outage is not logged: %v", c.Addrs())
	}
}

func TestTokensRelayIsUsedOnlyWhereNeededAndDirectLinksWin(t *testing.T) {
	server := startNATS(t, "")
	f := newFleet(t, simnet.New(1))
	a := f.start("a", via("nats://"+server.addr))
	f.net.Isolate("far")
	near, far := f.start("near", hints(a.Addrs()...)), f.start("far", hints(a.Addrs()...))
	f.converge(patience, a, near, far)
	f.net.HealAll()
	f.within(patience, "all links are direct", func() bool {
		far.loop.Lock()
		defer far.loop.Unlock()
		return len(far.links.active) == 2 && len(far.links.direct()) == 2
	})
	near.Close()
	if near.sources.relayStarted {
		t.Error("a node beside the bridge used the relay")
	}
}

func TestWrongRelayIsNamed(t *testing.T) {
	server := startNATS(t, `authorization { users: [{user: me, password: sesame}, {user: mute, password: sesame, permissions: {publish: "x"}}] }`)
	var cases sync.WaitGroup
	defer cases.Wait()
	for url, want := range map[string]string{
		"nats://me:sesame2@" + server.addr:               "check the credential",
		"nats://" + server.addr + "?creds=/no/such/file": "check the credential",
		"nats://mute:sesame@" + server.addr:              "let this NATS user publish",
		"tls://me:sesame@" + server.addr:                 "check the server's TLS",
		"nats://me:sesame@127.0.0.1:1":                   "check the relay's address",
	} {
		wrong := func(t *testing.T) {
			f := newFleet(t, simnet.New(1))
			findings := Diagnose(t.Context(), f.config("me", via(url)))
			expectFinding(t, findings, true, want)
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			n := f.start("cmd", client, via(url))
			err := n.Settled(ctx)
			f.within(patience, "the log names it", func() bool { return n.said(want) == 1 })
			if !errors.Is(err, ErrUnreachable) || ctx.Err() != nil || strings.Contains(fmt.Sprint(findings, err), "sesame") || n.said("sesame") > 0 {
				t.Error(findings, err)
			}
		}
		cases.Go(func() { t.Run(want, wrong) })
	}
}

func TestARelaysMissingCredentialIsNoProblemWhereTheFleetIsInReach(t *testing.T) {
	server := startNATS(t, "authorization { user: me, password: sesame }")
	f := newFleet(t, nil)
	bridge := f.start("bridge", via("nats://me:sesame@"+server.addr))
	findings := Diagnose(t.Context(), f.config("me", hints("nats://"+server.addr, bridge.Addrs()[0])))
	expectFinding(t, findings, false, "wants a credential")
}
