package faults

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
)

var stageCount = flag.Uint64("stages", 12, "how many fleets TestActingTogether simulates")

// The promises of docs/together.md.
const cueSpread, takeoverTime = 2 * time.Millisecond, 5 * time.Second

const stageApp = `local luat = require "luat"
return { version = "1.%d.0", init = function()
  local leads = false
  local desk = luat.fleet.elect("desk", {
    elected = function() leads = true; print("elected") end,
    deposed = function() leads = false; print("deposed") end,
  })
  luat.fleet.clock()
  luat.export("stage", {
    clock = function() return luat.fleet.clock() end,
    cue = function(_, time) luat.fleet.at(time, function() print("cue") end) end,
    leads = function() return leads end,
    leader = function() return desk:leader() or "" end,
  })
end }`

// crystal is a wrongClock that also drifts, and whose timers wait while its process is paused.
type crystal struct {
	wrongClock
	drift float64

	mu      sync.Mutex
	resumed chan struct{} // nil unless it is paused
}

func (c *crystal) Now() time.Time {
	return c.wrongClock.Now().Add(time.Duration(float64(time.Since(c.began)) * c.drift))
}

func (c *crystal) AfterFunc(d time.Duration, f func()) func() bool {
	return time.AfterFunc(time.Duration(math.Ceil(float64(d)/(1+c.drift)))+1, func() {
		c.mu.Lock()
		resumed := c.resumed
		c.mu.Unlock()
		if resumed != nil {
			<-resumed
		}
		f()
	}).Stop
}

func (c *crystal) pause() (resume func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.resumed = make(chan struct{})
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		close(c.resumed)
		c.resumed = nil
	}
}

// player is a node that runs stageApp.
type player struct {
	*simfleet.Machine
	clock   *crystal
	mu      sync.Mutex
	printed map[string][]time.Time // by line, in true time
}

func (p *player) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	line := strings.TrimSpace(string(text))
	p.printed[line] = append(p.printed[line], time.Now())
	return len(text), nil
}

// take returns when the line was printed since the last call.
func (p *player) take(line string) []time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer delete(p.printed, line)
	return p.printed[line]
}

type stage struct {
	*testing.T
	fleet   *simfleet.Fleet
	random  *rand.Rand
	origin  time.Time
	players []*player
	leader  *player
	minor   int
	// The fleet's clock read lastClock at lastRead.
	lastClock float64
	lastRead  time.Time
}

func newStage(t *testing.T, seed uint64, origin time.Time, size int) *stage {
	s := &stage{T: t, fleet: must(simfleet.New(seed)), random: rand.New(rand.NewPCG(seed, 2)), origin: origin}
	s.fleet.Net.SetLatency(100*time.Microsecond, 400*time.Microsecond)
	for range size {
		s.add()
	}
	time.Sleep(3 * time.Second)
	s.publish()
	time.Sleep(3*time.Second + time.Duration(size)*100*time.Millisecond)
	s.leader = s.leaderOf(s.players)
	s.lastClock, s.lastRead = s.call(s.leader, "clock").(float64), time.Now()
	return s
}

func (s *stage) add() *player {
	p := &player{printed: map[string][]time.Time{}, clock: &crystal{drift: float64(s.random.IntN(3)-1) * 100e-6}}
	p.clock.origin, p.clock.began = s.origin, time.Now()
	s.misdate(p)
	config := node.Config{Name: nodeName(len(s.players)), Clock: p.clock, Stdout: p}
	if len(s.players) > 0 {
		config.Hints = []string{s.anyOf(s.players).Addr()}
	}
	p.Machine = must(s.fleet.Start(config))
	s.players = append(s.players, p)
	return p
}

func (s *stage) misdate(p *player) { p.clock.set(time.Unix(s.random.Int64N(1<<31), 0)) }

func (s *stage) anyOf(players []*player) *player { return players[s.random.IntN(len(players))] }

func (s *stage) without(gone ...*player) []*player {
	return slices.DeleteFunc(slices.Clone(s.players), func(p *player) bool { return slices.Contains(gone, p) })
}

func (s *stage) publish() {
	s.minor++
	must(s.fleet.Publish(s.Context(), fstest.MapFS{"app.lua": {Data: fmt.Appendf(nil, stageApp, s.minor)}}, client.Publishing{}))
}

func (s *stage) call(p *player, method string, args ...any) any {
	s.Helper()
	result, err := p.Call(s.Context(), "stage", method, args...)
	if err != nil {
		s.Fatalf("%s on %s: %v", method, p.Name(), err)
	}
	return result
}

// leaderOf returns the one of the players that leads, and that all of them name.
func (s *stage) leaderOf(players []*player) *player {
	s.Helper()
	leaders := slices.DeleteFunc(slices.Clone(players), func(p *player) bool { return s.call(p, "leads") == false })
	if len(leaders) != 1 {
		s.Fatalf("%d of %d nodes lead", len(leaders), len(players))
	}
	for _, p := range players {
		if named := s.call(p, "leader"); named != leaders[0].Name() {
			s.Fatalf("%s leads, and %s names %q", leaders[0].Name(), p.Name(), named)
		}
	}
	return leaders[0]
}

// takeover waits as long as is promised, and returns the one of the players that has been elected meanwhile.
func (s *stage) takeover(players []*player) *player {
	s.Helper()
	began := time.Now()
	time.Sleep(takeoverTime)
	leader := s.leaderOf(players)
	for _, p := range players {
		if times := p.take("elected"); p == leader && len(times) == 1 {
			s.Logf("a takeover took %v", times[0].Sub(began))
		} else if len(times) > 0 {
			s.Errorf("%s leads, and %s was elected %d times", leader.Name(), p.Name(), len(times))
		}
	}
	return leader
}

// check holds a fleet that is whole to its leader, its clock's pace and the spread of a cue.
func (s *stage) check() {
	s.Helper()
	if leader := s.leaderOf(s.players); leader != s.leader {
		s.Fatalf("%s leads in place of %s", leader.Name(), s.leader.Name())
	}
	now := s.call(s.anyOf(s.players), "clock").(float64)
	passed := time.Since(s.lastRead).Seconds()
	if gain := now - s.lastClock - passed; math.Abs(gain) > 0.002+passed*300e-6 {
		s.Errorf("the fleet's clock gained %.4f s in %.1f s", gain, passed)
	}
	s.lastClock, s.lastRead = now, time.Now()

	wait := 3 * s.random.Float64()
	for _, p := range s.players {
		s.call(p, "cue", now+wait)
	}
	time.Sleep(time.Duration(wait*float64(time.Second)) + time.Second/10)
	var fired []time.Time
	for _, p := range s.players {
		fired = append(fired, p.take("cue")...)
		p.take("elected")
	}
	if len(fired) != len(s.players) {
		s.Fatalf("the cue fired %d times", len(fired))
	}
	spread := slices.MaxFunc(fired, time.Time.Compare).Sub(slices.MinFunc(fired, time.Time.Compare))
	s.Logf("a cue fired within %v", spread)
	if spread > cueSpread {
		s.Error("that is too far apart")
	}
}

// meetingTime lets nodes that were apart link again and settle.
const meetingTime = 12 * time.Second

var stageFaults = []struct {
	name string
	do   func(*stage)
}{
	{"dates jump", func(s *stage) {
		for _, p := range s.players {
			s.misdate(p)
		}
		time.Sleep(takeoverTime)
	}},
	{"an update", func(s *stage) {
		s.publish()
		time.Sleep(takeoverTime)
		if len(s.leader.take("elected")) != 1 {
			s.Error("the new version was not told that it leads")
		}
	}},
	{"a follower restarts", func(s *stage) {
		p := s.anyOf(s.without(s.leader))
		p.Crash()
		time.Sleep(time.Duration(s.random.IntN(3)) * time.Second)
		s.restart(p)
	}},
	{"the leader is killed, and is back at once", func(s *stage) {
		old := s.leader
		old.Crash()
		time.Sleep(20 * time.Millisecond)
		_ = old.Start()
		if s.leader = s.takeover(s.players); s.leader == old {
			s.Error("it leads again")
		}
	}},
	{"the leader loses its power", func(s *stage) {
		old := s.leader
		s.fleet.Net.Isolate(old.Name())
		old.CutPower()
		s.leader = s.takeover(s.without(old))
		time.Sleep(takeoverTime)
		s.fleet.Net.HealAll()
		s.restart(old)
	}},
	{"the leader is paused", func(s *stage) {
		old := s.leader
		s.fleet.Net.Isolate(old.Name())
		resume := sync.OnceFunc(old.clock.pause())
		defer resume()
		s.leader = s.takeover(s.without(old))
		time.Sleep(time.Duration(s.random.IntN(20)) * time.Second)
		if s.call(old, "leads") == true { // before any of its timers
			s.Error("a handler ran before deposed")
		}
		s.fleet.Net.HealAll()
		resume()
		time.Sleep(meetingTime)
		if len(old.take("elected")) > 0 {
			s.Error("it was elected again")
		}
	}},
	{"a partition", func(s *stage) {
		near := []*player{s.leader, s.anyOf(s.players), s.anyOf(s.players)}
		far := s.without(near...)
		for _, a := range near {
			for _, b := range far {
				s.fleet.Net.Cut(a.Name(), b.Name())
			}
		}
		s.takeover(far)
		time.Sleep(time.Duration(s.random.IntN(60)) * time.Second)
		s.leaderOf(far)
		s.leaderOf(s.without(far...))
		s.fleet.Net.HealAll()
		time.Sleep(meetingTime)
	}},
}

// restart also holds the node's first reading of the clock to the others'.
func (s *stage) restart(p *player) {
	_ = p.Start()
	if apart := s.call(p, "clock").(float64) - s.call(s.leader, "clock").(float64); math.Abs(apart) > cueSpread.Seconds() {
		s.Errorf("%s starts %v s from the fleet's clock", p.Name(), apart)
	}
	time.Sleep(meetingTime)
	if len(p.take("elected")) > 0 {
		s.Errorf("%s took the lead as it came back", p.Name())
	}
}

func TestActingTogether(t *testing.T) {
	count := *stageCount
	if testing.Short() {
		count = min(count, 3)
	}
	for seed := range count {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			origin := time.Now()
			synctest.Test(t, func(t *testing.T) {
				s := newStage(t, seed, origin, 5)
				defer s.fleet.Close()
				s.check()
				for _, i := range s.random.Perm(len(stageFaults)) {
					t.Log(stageFaults[i].name)
					stageFaults[i].do(s)
					s.check()
				}
			})
		})
	}
}

// TestActingTogetherCostsEachNodeLittle also measures large fleets, with -nodes.
func TestActingTogetherCostsEachNodeLittle(t *testing.T) {
	origin := time.Now()
	synctest.Test(t, func(t *testing.T) {
		s := newStage(t, 1, origin, *fleetSize)
		defer s.fleet.Close()
		time.Sleep(time.Minute) // until all versions have spread
		traffic := received(s.fleet, func() { time.Sleep(idleTime) })
		t.Logf("bytes received per node in %v: %s", idleTime, summary(traffic))
		if slices.Max(traffic) > 1500*int64(idleTime/time.Second) {
			t.Error("wanted at most 1.5 KB a second")
		}
		s.check()
		s.fleet.Net.Isolate(s.leader.Name())
		s.takeover(s.without(s.leader))
	})
}
