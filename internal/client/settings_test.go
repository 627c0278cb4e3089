package client_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/link"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/sim/simnet"
	"github.com/luat-go/luat-go/internal/trust"
)

// sign is an app that tells what it has seen of its settings. first runs in its init.
func sign(version, first string) fstest.MapFS {
	return fstest.MapFS{"sign.lua": {Data: fmt.Appendf(nil, `local luat = require "luat"
		return { version = %q, init = function(self, env)
			local atInit, heard = luat.config.get("colour"), {}
			local watch = luat.config.watch(function(key, value)
				if value == "slow" then luat.sleep(5) end
				heard[#heard + 1] = key .. "=" .. tostring(value)
			end)
			luat.export("sign", {
				get = function(_, key) return tostring(luat.config.get(key)) .. " " .. tostring(env.config[key]) end,
				tag = function(_, key) return tostring(env.node.tags[key]) end,
				fail = function() error("refused: " .. luat.config.get("token"), 0) end,
				atInit = function() return tostring(atInit) end,
				heard = function() return table.concat(heard, " ") end,
				cancel = function() watch:cancel() end,
			})
			%s
		end }`, version, first)}}
}

// signs is nodes that run sign, and the owner's client.
type signs struct {
	*client.Client
	t   *testing.T
	ctx context.Context
	sim *simfleet.Fleet
	a   *simfleet.Machine
	b   *simfleet.Machine
}

func withSigns(t *testing.T, test func(t *testing.T, s *signs)) {
	synctest.Test(t, func(t *testing.T) {
		s := &signs{t: t, ctx: t.Context(), sim: must(simfleet.New(1))}
		defer s.sim.Close()
		s.a = must(s.sim.Start(node.Config{Name: "a", Tags: map[string]string{"room": "hall"}, Set: map[string]string{"size": "started"}}))
		s.b = must(s.sim.Start(node.Config{Name: "b"}))
		must(s.sim.Publish(s.ctx, sign("1.0.0", ""), client.Publishing{Wait: client.Wait{Expect: 2}}))
		time.Sleep(time.Minute)
		s.Client = must(s.sim.Connect(s.ctx, client.Config{Author: "laptop"}))
		defer s.Close()
		test(t, s)
	})
}

func (s *signs) on(selectors ...string) []mesh.Member { return must(s.Targets(s.ctx, selectors...)) }

func (s *signs) set(key, value string, selectors ...string) client.Delivery {
	return must(s.SetSettings(s.ctx, "", s.on(selectors...), map[string]string{key: value}))
}

func (s *signs) want(m *simfleet.Machine, want, method string, args ...any) {
	s.t.Helper()
	if method == "heard" {
		synctest.Wait() // for the watcher's task
	}
	wantEqual(s.t, fmt.Sprint(must(m.Call(s.ctx, "sign", method, args...))), want)
}

// through returns a client that reaches only m.
func (s *signs) through(m *simfleet.Machine, config client.Config) *client.Client {
	host := "near-" + m.Name()
	for _, other := range s.sim.Machines() {
		if other != m {
			s.sim.Net.Cut(host, other.Name())
		}
	}
	config.Network, config.Hints = s.sim.Net.Host(host), []string{m.Addr()}
	return must(s.sim.Connect(s.ctx, config))
}

func TestASettingTakesEffectWithNoRestart(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		wantEqual(t, fmt.Sprint(s.set("size", "app")), "{[a b] [] [] [] [a]}")
		s.want(s.a, "started started", "get", "size")
		s.want(s.b, "app app", "get", "size")
		s.set("size", "own", "room=hall")
		s.want(s.a, "own own", "get", "size")
		must(s.UnsetSettings(s.ctx, "", s.on("a"), []string{"size"}))
		must(s.UnsetSettings(s.ctx, "", nil, []string{"size"}))
		s.want(s.a, "size=own size=started", "heard")
		s.want(s.b, "size=app size=nil", "heard")
		s.want(s.b, "nil nil", "get", "size")

		// A watcher that waits hears of the latest value afterwards, and never out of order.
		for _, value := range []string{"slow", "skipped", "last"} {
			s.set("c", value)
			synctest.Wait()
		}
		s.want(s.b, "last last", "get", "c")
		time.Sleep(time.Minute)
		s.want(s.b, "<nil>", "cancel")
		s.set("c", "unheard")
		s.want(s.b, "size=app size=nil c=slow c=last", "heard")
		wantEqual(t, s.b.Node().Status().Swaps, 0)
	})
}

func TestNoChangeFallsBetweenAReadAndAWatch(t *testing.T) {
	withSigns(t, func(_ *testing.T, s *signs) {
		late := sign("1.1.0", `luat.sleep(5)
			luat.config.watch(function(key, value) heard[#heard + 1] = "late " .. value end)`)
		must(s.Publish(s.ctx, must(simfleet.Build(s.ctx, late)), client.Publishing{Wait: client.Wait{None: true}}))
		time.Sleep(time.Second)
		s.set("colour", "red")
		time.Sleep(time.Minute)
		s.want(s.b, "nil", "atInit")
		s.want(s.b, "colour=red late red", "heard")
	})
}

func TestAConfirmedSettingOutlivesAPowerCutEverywhere(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		s.set("colour", "red")
		for _, m := range s.sim.Machines() {
			s.sim.Net.Isolate(m.Name())
			m.CutPower()
			wantEqual(t, m.Start(), nil)
			s.want(m, "red", "atInit")
		}
	})
}

func TestASettingIsNotConfirmedUnlessADiskHasIt(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		s.a.SetFull(true)
		wantEqual(t, fmt.Sprint(s.set("colour", "red")), "{[b] [] [] [a] []}")
		s.b.SetFull(true)
		_, err := s.SetSettings(s.ctx, "", nil, map[string]string{"colour": "green"})
		wantError(t, err, err, "no node could save the change")
	})
}

func TestANewcomerHasItsSettingsBeforeInit(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		// These take many requests, so the release overtakes them.
		values := map[string]string{"colour": "red"}
		for i := range 40 {
			values[fmt.Sprint(i)] = strings.Repeat("x", 32<<10)
		}
		must(s.SetSettings(s.ctx, "", nil, values))
		s.sim.Net.SetLatency(20*time.Millisecond, 0)
		near := must(s.sim.Add(node.Config{Name: "near"}))
		far := must(s.sim.Add(node.Config{Name: "far", Peers: []string{near.Addr()}}))
		s.sim.Net.Cut("far", "a")
		s.sim.Net.Cut("far", "b")
		wantEqual(t, near.Start(), nil)
		wantEqual(t, far.Start(), nil)
		time.Sleep(time.Minute)
		for _, m := range []*simfleet.Machine{near, far} {
			s.want(m, "red", "atInit")
			s.want(m, "", "heard")
		}
	})
}

func TestASecretIsOnlyForItsNodes(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		s.set("token", "plain")
		wantEqual(t, s.a.Stop(), nil)
		time.Sleep(time.Minute)
		wantEqual(t, fmt.Sprint(must(s.SetSecret(s.ctx, "", s.on("a"), "token", "hunter2"))), "{[] [a] [] [] []}")
		wantEqual(t, s.a.Start(), nil)
		time.Sleep(time.Minute)
		s.want(s.a, "hunter2 nil", "get", "token")
		s.want(s.b, "plain plain", "get", "token")
		wantEqual(t, fmt.Sprint(must(s.Settings(s.ctx, "")).Settings[2]), "{token  true   owner@laptop [a] [b]}")
		wantEqual(t, strings.Contains(fmt.Sprint(must(s.a.Node().Snapshot(s.ctx))), "hunter2"), false)

		// What a failure says goes to any member.
		_, err := s.a.Call(s.ctx, "sign", "fail")
		wantError(t, err, err, "refused: [secret]")
		leaky := must(simfleet.Build(s.ctx, sign("1.1.0", `error("cannot log in with " .. luat.config.get("token"))`)))
		_, _ = s.Publish(s.ctx, leaky, client.Publishing{Waves: "a,100%"})
		told := fmt.Append(nil, s.Status(s.ctx))
		for _, r := range must(s.Sync(s.ctx)).All() {
			told = append(told, r.Value...)
		}
		if bytes.Contains(told, []byte("hunter2")) || !bytes.Contains(told, []byte("cannot log in with [secret]")) {
			t.Errorf("the fleet is told %q", told)
		}
		must(s.UnsetSettings(s.ctx, "", nil, []string{"token"}))
		s.want(s.a, "nil nil", "get", "token")
	})
}

// tap keeps all that a client sends. The simulated network has no TLS, so that is what a node in between sees.
type tap struct {
	mu   sync.Mutex
	sent []byte
}

type tappedHost struct {
	*simnet.Host
	*tap
}

func (h tappedHost) Dial(ctx context.Context, addr string) (net.Conn, error) {
	conn, err := h.Host.Dial(ctx, addr)
	return tapped{conn, h.Host, h.tap}, err
}

type tapped struct {
	net.Conn
	link.Simulated
	*tap
}

func (c tapped) Write(data []byte) (int, error) {
	c.mu.Lock()
	c.sent = append(c.sent, data...)
	c.mu.Unlock()
	return c.Conn.Write(data)
}

func TestASecretIsEncryptedBeforeItIsSent(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		wire := tappedHost{s.sim.Net.Host("laptop"), &tap{}}
		c := must(s.sim.Connect(s.ctx, client.Config{Network: wire}))
		must(c.SetSecret(s.ctx, "", nil, "token", "hunter2"))
		must(c.SetSettings(s.ctx, "", nil, map[string]string{"colour": "magenta"}))
		c.Close()
		s.want(s.b, "hunter2 nil", "get", "token")
		wantEqual(t, bytes.Contains(wire.sent, []byte("magenta")), true)
		wantEqual(t, bytes.Contains(wire.sent, []byte("hunter2")), false)
	})
}

func TestAChangeThatLostIsShown(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		s.Close()
		s.sim.Net.Cut("a", "b")
		time.Sleep(time.Minute)
		here, there := s.through(s.a, client.Config{Author: "here"}), s.through(s.b, client.Config{Author: "there"})
		defer here.Close()
		defer there.Close()
		paint := func(c *client.Client, colour string) client.Delivery {
			return must(c.SetSettings(s.ctx, "", nil, map[string]string{"colour": colour}))
		}
		paint(here, "red")
		paint(here, "green")
		wantEqual(t, fmt.Sprint(paint(there, "blue").Away), "[a]")
		s.sim.Net.Heal("a", "b")
		time.Sleep(2 * time.Minute)
		s.want(s.b, "green green", "get", "colour")
		for _, told := range [][]string{s.b.Node().Status().Conflicts, must(there.Settings(s.ctx, "")).Conflicts} {
			wantEqual(t, strings.Contains(fmt.Sprint(told), `"green" by owner@here holds, and "blue" by owner@there does not`), true)
		}
		paint(there, "blue")
		s.want(s.a, "blue blue", "get", "colour")
		wantEqual(t, len(s.a.Node().Status().Conflicts), 0)
	})
}

func TestTagsAndPinsFromAfar(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		must(s.Tag(s.ctx, s.on("a", "b"), map[string]string{"floor": "2", "room": ""}))
		s.want(s.a, "2", "tag", "floor")
		s.want(s.a, "nil", "tag", "room")
		_, err := s.Find("floor=2")
		wantError(t, err, fault.ErrBadInput, "2 nodes match floor=2 (a, b)")
		_, err = s.Select("a", "room=hall")
		wantError(t, err, fault.ErrBadInput, `no node has the tag "room=hall"`)

		must(s.Pin(s.ctx, s.on("b"), true))
		time.Sleep(time.Second)
		wantEqual(t, s.b.Stop(), nil)
		time.Sleep(time.Minute)
		wantEqual(t, s.Status(s.ctx)[1].Pinned, true)
		_, err = s.Pin(s.ctx, s.on("b"), true)
		wantError(t, err, fault.ErrUnreachable, "b is offline")
		must(s.Pin(s.ctx, s.on("b"), false))
		must(s.Tag(s.ctx, s.on("b"), map[string]string{"room": "shed"}))
		s.set("colour", "red", "room=shed")
		wantEqual(t, s.b.Start(), nil)
		time.Sleep(time.Minute)
		s.want(s.b, "red red", "get", "colour")
		wantEqual(t, s.b.Node().Status().Pinned, false)
	})
}

func TestRevokeVoidsPinsAndKeepsTheRest(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		lost := s.sim.Invite("lost", trust.Publisher)
		c := must(s.sim.Connect(s.ctx, client.Config{Membership: lost}))
		defer c.Close()
		must(c.SetSettings(s.ctx, "", nil, map[string]string{"colour": "red"}))
		must(c.SetSecret(s.ctx, "", s.on("b"), "token", "hunter2"))
		must(c.Tag(s.ctx, s.on("b"), map[string]string{"room": "shed"}))
		must(c.Pin(s.ctx, s.on("b"), true))
		s.sim.Net.Isolate("b")
		time.Sleep(time.Minute)
		owner := must(s.sim.Connect(s.ctx, client.Config{}))
		defer owner.Close()
		wantEqual(t, owner.Revoke(s.ctx, s.sim.Owner, []string{lost.Grant.ID}), nil)
		wantEqual(t, fmt.Sprint(must(owner.Review(s.ctx))),
			`[{the pin of b  false} {the setting "colour" of the app sign red true} {the secret "token" of b  true} {the tag "room" of b shed true}]`)
		s.sim.Net.Rejoin("b")
		time.Sleep(2 * time.Minute)
		s.want(s.b, "colour=red token=hunter2", "heard")
		s.want(s.b, "shed", "tag", "room")
		wantEqual(t, s.b.Node().Status().Pinned, false)
		newcomer := must(s.sim.Start(node.Config{Name: "c"}))
		time.Sleep(time.Minute)
		s.want(newcomer, "red", "atInit")
	})
}

func TestAMemberChangesNoRecord(t *testing.T) {
	withSigns(t, func(t *testing.T, s *signs) {
		pretender := *s.sim.Invite("till", trust.Member)
		c := must(s.sim.Connect(s.ctx, client.Config{Membership: &pretender}))
		defer c.Close()
		_, err := c.Pin(s.ctx, s.on("a"), true)
		wantError(t, err, fault.ErrBadInput, "only a publisher")
		_, err = c.SetSettings(s.ctx, "", nil, map[string]string{"colour": "red"})
		wantError(t, err, fault.ErrBadInput, "only a publisher")
		wantEqual(t, len(must(s.Sync(s.ctx)).All()), 0)
	})
}
