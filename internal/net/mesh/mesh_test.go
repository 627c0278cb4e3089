package mesh

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/sim/simnet"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

func TestFramesCrossAChainInOrderOverTLS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, simnet.New(1))
		f.net.SetLatency(time.Millisecond, time.Millisecond)
		a, b, c := f.chain()
		for i := range 1000 {
			if !a.Send(c.ID(), 200, Urgent, fmt.Append(nil, i)) {
				t.Fatal("not sent")
			}
		}
		f.within(time.Second, "all arrive", func() bool { return len(read(c, &c.frames)) == 1000 })
		for i, got := range read(c, &c.frames) {
			if got.from != a.ID() || got.kind != 200 || string(got.payload) != fmt.Sprint(i) {
				t.Fatalf("frame %d is %+v", i, got)
			}
		}
		if len(read(b, &b.frames)) != 0 || a.Adjacent(a.ID(), c.ID()) || !a.Adjacent(b.ID(), c.ID()) {
			t.Error("the frames did not just pass through b")
		}
		if a.Send("nobody", 200, Urgent, nil) || a.Send(b.ID(), kindCall, Urgent, nil) || a.Send(b.ID(), 200, Bulk, make([]byte, MaxPayload+1)) {
			t.Error("sent what cannot be sent")
		}
	})
}

func TestSmallFleetIsAFullMeshWithOneLinkForEachPair(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		f.net.SetLatency(time.Millisecond, 0) // so that dials cross
		nodes := f.join(7)
		time.Sleep(time.Minute)
		for _, n := range nodes {
			if links, ups := len(n.Neighbours()), read(n, &n.ups); links != 6 || ups != 6 {
				t.Errorf("%d links after %d LinkUps, want 6", links, ups)
			}
		}
	})
}

func TestPartitionIsSeenAndHeals(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		nodes := f.join(10)
		f.converge(time.Second, nodes...)
		for _, away := range []time.Duration{time.Second, 17 * time.Second, 3 * time.Minute} {
			for i := range 25 {
				f.net.Cut(fmt.Sprint("n", i/5), fmt.Sprint("n", 5+i%5))
			}
			seen := f.converge(8*time.Second, nodes[:5]...)
			f.converge(2*time.Second, nodes[5:]...)
			time.Sleep(away)
			f.net.HealAll()
			t.Log("seen after", seen, "healed after", f.converge(4*time.Second, nodes...))
		}
	})
}

func TestShortOutageBreaksNoLink(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		nodes := f.join(2)
		f.converge(time.Second, nodes...)
		f.net.Isolate("n1")
		time.Sleep(3 * time.Second)
		f.net.Rejoin("n1")
		time.Sleep(time.Minute)
		if ups := read(nodes[1], &nodes[1].ups); ups != 1 {
			t.Errorf("%d links", ups)
		}
	})
}

func TestCloseFlushesAndIsSeenAtOnce(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		a, b, c := f.chain()
		a.Send(c.ID(), 16, Bulk, make([]byte, 4<<20))
		a.Close()
		f.converge(50*time.Millisecond, b, c)
		synctest.Wait()
		if len(read(c, &c.frames)) != 1 {
			t.Error("the last frame was lost")
		}
		c.locked(func() {
			if member := c.known[a.ID()]; member.Online || member.Name != "a" || time.Since(member.LastSeen) > time.Second {
				t.Errorf("reported %+v", member)
			}
		})
	})
}

func TestRestartRemembersMembersAndDialsThem(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		nodes := f.join(3)
		f.converge(time.Second, nodes...)
		time.Sleep(5 * time.Second)
		before := nodes[1].Changes()
		f.net.Reset("n1", "n2")
		time.Sleep(time.Minute)
		if nodes[1].Changes() != before {
			t.Error("a change of links counts as worth saving")
		}
		for _, n := range nodes {
			n.Close()
		}
		time.Sleep(time.Hour)
		one := f.start("n1", again(nodes[1]))
		synctest.Wait()
		one.locked(func() {
			if member := one.known[nodes[2].ID()]; len(one.known) != 2 || member.Online || time.Since(member.LastSeen).Round(time.Minute) != time.Hour {
				t.Errorf("remembered %+v", one.known)
			}
		})
		f.converge(time.Second, one, f.start("n2", again(nodes[2])))
		if damaged := f.start("x", func(c *Config) { c.Saved = []byte("junk") }); damaged.said("damaged") != 1 {
			t.Error("a damaged snapshot is not logged")
		}
	})
}

func TestVersionSpreadsLazilyAndExportsAtOnce(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		a, _, c := f.chain()
		time.Sleep(time.Second)
		seen := func() (d Description) {
			c.locked(func() { d = c.known[a.ID()].Description })
			return d
		}
		a.Describe(Description{Name: "a", App: "app", Version: "1.0.0"})
		f.within(50*time.Millisecond, "the first version", func() bool { return seen().Version == "1.0.0" })
		a.Describe(Description{Name: "a", App: "app", Version: "2.0.0"})
		if took := f.within(3*time.Second, "version", func() bool { return seen().Version == "2.0.0" }); took < time.Second {
			t.Errorf("the version spread after %v", took)
		}
		a.Describe(Description{Name: "a", App: "app", Version: "2.0.0", Exports: []string{"x"}})
		f.within(50*time.Millisecond, "exports", func() bool { return len(seen().Exports) == 1 })
		reports := read(c, &c.reports)
		time.Sleep(time.Minute)
		if read(c, &c.reports) != reports {
			t.Error("changes are reported in an idle fleet")
		}
	})
}

func TestUnknownFieldsOfARecordArePassedOn(t *testing.T) {
	simulate(t, func(_ *testing.T, f *fleet) {
		a, _, c := f.chain()
		raw := wire.Marshal(map[string]string{"n": "later", "novelty": "kept"})
		a.inject("later", raw)
		f.within(time.Second, "the record arrives whole", func() bool { return strings.Contains(string(c.Snapshot()), string(raw)) })
	})
}

func TestForgetReachesNodesThatWereAwayAndIsUndoneByAReturn(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		nodes := f.join(4)
		f.converge(time.Second, nodes...)
		nodes[3].Close()
		nodes[2].Close()
		command := f.settled(f.start("cmd", client, peers("n1")))
		command.Forget(nodes[3].ID())
		command.Close()
		nodes[2] = f.start("n2", again(nodes[2]))
		time.Sleep(5 * time.Second)
		for _, n := range nodes[:3] {
			if len(n.Members()) != 2 || len(read(n, &n.known)) != 2 {
				t.Fatalf("%s still lists %v", n.config.Self.Name, n.Members())
			}
		}
		nodes[3] = f.start("n3", again(nodes[3]))
		f.converge(time.Second, nodes...)
		nodes[0].Forget(nodes[1].ID())
		f.converge(time.Second, nodes...)
	})
}

func TestTombstonesAreBounded(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		nodes := f.join(2)
		f.converge(time.Second, nodes...)
		a := nodes[0]
		for i := range maxTombstones + 50 {
			a.inject(fmt.Sprint(i), wire.Marshal(record{Name: "x"}))
			a.Forget(fmt.Sprint(i))
		}
		time.Sleep(3 * time.Second)
		for _, n := range nodes {
			n.Close()
			if len(n.Members()) != 1 || n.dir.graph.Len() != maxTombstones+1 {
				t.Errorf("%d members among %d records", len(n.Members()), n.dir.graph.Len())
			}
		}
	})
}

func TestRevokedNodeIsDroppedAndToldWhy(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		var revoked atomic.Bool
		guest := f.owner.Invite("guest", trust.Member)
		asGuest := func(c *Config) { c.Membership = guest }
		nodes := f.join(2, func(c *Config) { c.Revoked = func(id string) bool { return revoked.Load() && id == guest.Grant.ID } })
		bad := f.start("bad", peers("n0"), asGuest)
		f.converge(time.Second, nodes[0], nodes[1], bad)
		revoked.Store(true)
		nodes[0].Recheck()
		nodes[1].Recheck()
		time.Sleep(50 * time.Second)
		if len(nodes[0].Members()) != 1 || len(read(nodes[0], &nodes[0].known)) != 1 || bad.online() != 0 {
			t.Error("the revoked node is still there")
		}
		if nodes[0].said("its invite was revoked") != 1 || bad.said("this machine's invite was revoked") != 2 {
			t.Errorf("logs:\n%s\n%s", &nodes[0].logged, &bad.logged)
		}
		if err := f.start("cmd", client, asGuest, peers("n0")).Settled(t.Context()); !errors.Is(err, ErrRevoked) {
			t.Error(err)
		}
	})
}

func TestSettledSaysWhatWasTried(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		other := newFleet(t, f.net).start("other")
		f.net.Isolate("hole")
		err := f.start("cmd", client, peers("other", "hole"), hints("closed:1", "not an address")).Settled(t.Context())
		for _, want := range []string{"other:7370: it belongs to another fleet", "hole:7370: no answer", "closed:1: connection refused"} {
			if !errors.Is(err, ErrUnreachable) || !strings.Contains(err.Error(), want) {
				t.Errorf("%v lacks %q", err, want)
			}
		}
		if other.said("another fleet") != 1 {
			t.Error("the other end logged", &other.logged)
		}
		start := time.Now()
		f.start("a")
		f.settled(f.start("cmd", client, hints("hole", "a")))
		if err := f.start("alone").Settled(t.Context()); err == nil || time.Since(start) > 0 {
			t.Errorf("%v after %v", err, time.Since(start))
		}
	})
}

func TestClientSeesBothSidesOfAPartitionAndJoinsNeither(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		a, b, c := f.chain()
		lone := f.start("lone")
		f.net.Cut("cmd", "c")
		command := f.settled(f.start("cmd", client, peers("a", "lone")))
		if len(command.Members()) != 4 {
			t.Fatal(command.Members())
		}
		f.echo(command, c)
		f.echo(command, lone)
		if !c.Send(command.ID(), 16, Urgent, nil) {
			t.Error("no way back to the client")
		}
		time.Sleep(10 * time.Second)
		if len(read(command, &command.frames)) != 1 || len(b.Members()) != 2 || len(lone.Members()) != 0 {
			t.Errorf("frames %v, members %v", command.frames, b.Members())
		}
		a.Close()
		f.within(5*time.Second, "the client finds another way in", func() bool { return command.online() == 3 })
	})
}

func TestLaterCloneYields(t *testing.T) {
	for name, meet := range map[string]string{"adjacent": "n3", "at one neighbour": "n0", "far apart": "edge"} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, f *fleet) {
				nodes := append(f.join(4), f.start("edge", peers("n1")))
				f.net.Cut("edge", "n3")
				f.converge(time.Second, nodes...)
				time.Sleep(10 * time.Second)
				for _, n := range nodes {
					if host := n.config.Self.Name; host != meet {
						f.net.Cut("copy", host)
					}
				}
				clone := f.start("copy", again(nodes[3]), peers(meet))
				f.within(5*time.Second, "the copy yields", func() bool { return read(clone, &clone.cloned) == 1 })
				time.Sleep(3 * time.Second)
				clone.Close()
				f.converge(10*time.Second, append(nodes, f.start("copy", peers(meet)))...)
				if read(nodes[3], &nodes[3].cloned) != 0 || read(clone, &clone.cloned) != 1 {
					t.Error("not just the copy was told, once")
				}
			})
		})
	}
}

// Three or more that start in the same moment may each lose to another. All then take new keys, which is harmless.
func TestOfClonesStartedTogetherAtMostOneKeepsTheKey(t *testing.T) {
	for count, fewest := range map[int]int{2: 1, 8: 0} {
		simulate(t, func(t *testing.T, f *fleet) {
			f.start("hub")
			key := trust.NewKey()
			var clones []*node
			for i := range count {
				clones = append(clones, f.start(fmt.Sprint("c", i), hints("hub"), func(c *Config) { c.Key = key }))
			}
			for range 60 {
				time.Sleep(time.Second)
				clones = slices.DeleteFunc(clones, func(n *node) bool {
					yielded := read(n, &n.cloned) > 0
					if yielded {
						n.Close()
					}
					return yielded
				})
			}
			if len(clones) < fewest || len(clones) > 1 {
				t.Errorf("%d of %d kept the key", len(clones), count)
			}
		})
	}
}

var seeds = flag.Int("seeds", 6, "how many fleets go through random faults")

func TestFaultsAndQuickRestartsConvergeAndAreNotTakenForClones(t *testing.T) {
	for seed := range uint64(*seeds) {
		synctest.Test(t, func(t *testing.T) {
			f, random := newFleet(t, simnet.New(seed).SkipTLS()), rand.New(rand.NewPCG(seed, 0))
			f.net.SetLatency(time.Millisecond, 5*time.Millisecond)
			nodes := f.join(3 + random.IntN(15))
			all := slices.Clone(nodes)
			for range 30 {
				i := random.IntN(len(nodes))
				name, other := fmt.Sprint("n", i), fmt.Sprint("n", random.IntN(len(nodes)))
				switch fault := random.IntN(6); fault {
				case 0:
					f.net.Cut(name, other)
				case 1:
					f.net.Isolate(name)
				case 2:
					f.net.Reset(name, other)
				case 3:
					f.net.HealAll()
				default:
					f.net.Kill(name)
					nodes[i].Close()
					nodes[i] = f.start(name, again(nodes[i]), hints("n0", name))
					all = append(all, nodes[i])
				}
				time.Sleep(time.Duration(random.IntN(1<<random.IntN(14))) * time.Millisecond)
			}
			f.net.HealAll()
			time.Sleep(10 * time.Second)
			f.converge(time.Second, nodes...)
			for _, n := range nodes[1:] {
				f.echo(nodes[0], n)
			}
			if slices.ContainsFunc(all, func(n *node) bool { return read(n, &n.cloned) > 0 }) {
				t.Errorf("seed %d: a restart was taken for a clone", seed)
			}
		})
	}
}

func TestStrangersDoNotKeepMembersOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, simnet.New(1))
		a := f.start("a")
		for i := range 2 * maxHandshakes {
			conn, err := f.net.Host("stranger").Dial(t.Context(), "a:7370")
			if err != nil {
				t.Fatal(err)
			}
			if i%4 == 0 {
				fmt.Fprint(conn, "GET / HTTP/1.1\r\n\r\n")
			}
		}
		f.converge(time.Second, a, f.start("b", peers("a")))
		time.Sleep(11 * time.Second)
		a.Close()
		if len(a.linker.handshakes) != 0 || a.said("refused a connection") != 1 {
			t.Errorf("%d handshakes left; log:\n%s", len(a.linker.handshakes), &a.logged)
		}
	})
}

func TestListenAddresses(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		for _, each := range [][2]string{{"", "a:7370"}, {"", "a:7371"}, {"9000", "a:9000"}, {"a", "a:7372"}, {":9001", "a:9001"}} {
			if got := f.start("a", func(c *Config) { c.Listen = each[0] }).Addrs(); !slices.Equal(got, each[1:]) {
				t.Errorf("%q gave %v", each[0], got)
			}
		}
		for _, bad := range []option{func(c *Config) { c.Listen = "9000" }, peers("a:b:c"), func(c *Config) { c.Relay = "http://x" }} {
			if _, err := New(f.config("a", bad)); err == nil {
				t.Error("accepted a bad address")
			}
		}
	})
}

func TestCheckNamesWhatIsWrongWithAnAddress(t *testing.T) {
	for want, config := range map[string]Config{
		"up to 65535":     {Listen: "pi:99999"},
		`"-1"`:            {Listen: "-1"},
		"HOST:PORT":       {Listen: "a:b:c"},
		`peer "pi:port"`:  {Peers: []string{"pi", "pi:port"}},
		"relay's address": {Relay: "ftp://x"},
	} {
		if err := config.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v lacks %q", err, want)
		}
	}
	for _, listen := range []string{"", "0", " 7370 ", "pi", ":1", "::1", "[::1]", "[::1]:1"} {
		if err := (Config{Listen: listen, Peers: []string{"pi"}, Relay: "nats://x"}).Check(); err != nil {
			t.Error(err)
		}
	}
}
