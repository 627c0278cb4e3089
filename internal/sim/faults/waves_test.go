package faults

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
)

// waves adds waves and pins to some seeds, and checks their promises. It has its own dice, so it moves no fault of a seed.
type waves struct {
	w             *simulation
	random        *rand.Rand
	inWaves, pins bool
	diskWasFull   atomic.Bool
	pinned        map[*member]bool // at any time; the audit's lock guards it
}

// rollouts is what one node has done about waves and pins.
type rollouts struct {
	id               string
	started, failure map[*edition]time.Time // the first of each
	halt             *release.Release       // the latest of whose halt it has heard
	heard, lost      time.Time
	// pinned is set between the two commands. A swap that was under way at the first may end.
	pinned, swapping bool
}

func (r *rollouts) failed(e *edition, log string) {
	if e != nil && strings.Contains(log, "version="+e.Content.Version.String()+" ") && r.failure != nil && r.failure[e].IsZero() {
		r.failure[e] = time.Now()
	}
}

// moved reports whether an update breaks a pin.
func (r *rollouts) moved() bool {
	excused := r.swapping
	r.swapping = false
	return r.pinned && !excused
}

// passed reports whether the node can have run e through a probation.
func (r *rollouts) passed(e *edition, probation time.Duration) bool {
	end := r.started[e].Add(probation)
	return !r.started[e].IsZero() && !time.Now().Before(end) && (r.failure[e].IsZero() || !r.failure[e].Before(end))
}

func newWaves(w *simulation, seed uint64) *waves {
	random := rand.New(rand.NewPCG(seed, 1))
	return &waves{w: w, random: random, inWaves: random.IntN(2) == 0, pins: random.IntN(3) == 0, pinned: map[*member]bool{}}
}

// choose returns the values of --waves and --probation for the next publish.
func (s *waves) choose() (totals string, probation time.Duration) {
	if !s.inWaves || s.random.IntN(4) == 0 {
		return "", 0
	}
	return []string{"1,100%", "1,50%,100%", "side=1,100%", "2"}[s.random.IntN(4)], []time.Duration{0, 2 * time.Second, 4 * time.Second}[s.random.IntN(3)]
}

// act may pin a node for a while, end a halt, or give the waves time.
func (s *waves) act() {
	w := s.w
	m, via, d := w.members[s.random.IntN(len(w.members))], w.members[s.random.IntN(len(w.members))], time.Duration(s.random.IntN(20_000))*time.Millisecond
	switch roll := s.random.IntN(20); {
	case s.pins && roll < 5 && !s.pinned[m]:
		w.audit.locked(func() { s.pinned[m] = true })
		w.commands.Go(func() { s.pinFor(m, via, d) })
	case s.inWaves && roll == 5:
		w.publishers.soon("promote --force", via, func(c *client.Client) (client.Rollout, error) {
			return c.ForcePromote(w.ctx, appName, client.Wait{Timeout: commandWait})
		})
	case s.inWaves && roll > 16:
		time.Sleep(d / 3)
	}
}

func (s *waves) pinFor(m, via *member, d time.Duration) {
	w, n := s.w, m.Node()
	if n == nil || n.Status().Hash == "" {
		return
	}
	w.story.note("pin %s through %s for %v", m.Name(), via.Name(), d)
	if s.pin(m, n.ID(), via, true) == nil && m.Node() == n {
		swapping := n.Status().Stage == protocol.Swapping
		w.audit.locked(func() { r := &w.audit.nodes[m.Name()].rollouts; r.pinned, r.swapping = true, swapping })
	}
	w.during(d)
	w.audit.locked(func() { w.audit.nodes[m.Name()].rollouts.pinned = false })
	_ = s.pin(m, n.ID(), via, false) // it is tried again after healing
}

func (s *waves) pin(m *member, id string, via *member, pinned bool) error {
	return s.w.publishers.command(fmt.Sprintf("set the pin of %s to %t", m.Name(), pinned), nil, via, func(c *client.Client) (client.Rollout, error) {
		member, err := c.Find(id)
		if err == nil {
			_, err = c.Pin(s.w.ctx, []mesh.Member{member}, pinned)
		}
		return client.Rollout{}, err
	})
}

// unpinAll asks each node that was ever pinned, since a command that failed may have left its record somewhere.
func (s *waves) unpinAll() (err error) {
	if len(s.pinned) > 0 {
		time.Sleep(5 * time.Second)
	}
	for m := range s.pinned {
		if n := s.w.node(m); n == nil {
			err = fmt.Errorf("%s is off", m.Name())
		} else if n.Status().Pinned {
			err = errors.Join(fmt.Errorf("%s is still pinned", m.Name()), s.pin(m, n.ID(), m, false))
		}
	}
	return err
}

// listen notes when each node has heard of a halt.
func (s *waves) listen() {
	w := s.w
	for s.inWaves && clock.Sleep(w.ctx, clock.System{}, 300*time.Millisecond) == nil {
		for _, m := range w.members {
			known := w.knownNow(m)
			if known == nil || known.Waves == nil {
				continue
			}
			n := m.Node()
			if n == nil {
				continue
			}
			if status := n.Status(); status.Rollout.Halted && status.Stage != protocol.Swapping && w.knownNow(m) == known {
				w.audit.locked(func() {
					if r := &w.audit.nodes[m.Name()].rollouts; r.halt != known {
						r.halt, r.heard = known, time.Now()
					}
				})
			}
		}
	}
}

func (w *simulation) knownNow(m *member) *release.Release {
	if n := m.Node(); n != nil {
		return n.Known(appName)
	}
	return nil
}

// starts checks each release that a node starts for the first time, by what its init prints.
type starts struct {
	*waves
	m *member
}

func (s starts) Write(line []byte) (int, error) {
	if !bytes.HasPrefix(line, []byte("init\t")) {
		return len(line), nil
	}
	var known *release.Release
	var id string
	if n := s.m.Node(); n != nil {
		known, id = n.Known(appName), n.ID()
	}
	s.w.audit.locked(func() {
		account := s.w.audit.nodes[s.m.Name()]
		r, e := &account.rollouts, account.past.starting
		r.id = cmp.Or(id, r.id)
		if r.started == nil {
			r.started, r.failure = map[*edition]time.Time{}, map[*edition]time.Time{}
		}
		if r.started[e].IsZero() {
			r.started[e] = time.Now()
			if known != nil && known.Waves != nil && known.Target == e.Target() {
				s.check(r, e, known)
			}
		}
	})
	return len(line), nil
}

// check needs the audit's lock.
func (s starts) check(r *rollouts, e *edition, known *release.Release) {
	w, name := s.w, s.m.Name()
	forgot := !r.lost.Before(r.heard) && (r.lost.Equal(r.heard) || s.diskWasFull.Load())
	if r.halt != nil && r.halt.Order() == known.Order() && !forgot {
		w.story.violate("halt", "%s started %v after it had heard of its halt", name, e)
	}
	wave, _ := known.Waves.WaveOf(r.id, "", nil)
	if wave > 1 && known.Waves.IsCanary() {
		w.story.violate("wave", "%s started %v, and is no canary", name, e)
	}
	for _, m := range w.members {
		other := &w.audit.nodes[m.Name()].rollouts
		earlier := slices.ContainsFunc(known.Waves.Nodes, func(n release.Planned) bool { return n.ID == other.id && n.Wave < wave })
		if earlier && !s.pinned[m] && !other.passed(e, cmp.Or(known.Probation, probation)) {
			w.story.violate("wave", "%s started %v in wave %d, before %s had passed", name, e, wave, m.Name())
		}
	}
}

// ended checks that waves which no failure has halted have reached every node, with no help but forget.
func (s *waves) ended() error {
	w := s.w
	known := w.known(w.members[0])
	if known == nil {
		return errors.New("n0 is off")
	}
	if known.Waves == nil || known.Waves.IsCanary() || !w.audit.edition(known.Content.String()).confirmed.Load() || !s.hasFiles(known) {
		return nil
	}
	if w.replaced != nil {
		w.forgetThrough(w.replaced, w.members[0])
	}
	halted := func(m *member) bool { n := m.Node(); return n != nil && n.Status().Rollout.Halted }
	if slices.ContainsFunc(w.members, halted) || s.allPassed(known) {
		return nil
	}
	return fmt.Errorf("the waves of %v have neither ended nor halted", known.Version)
}

// hasFiles reports whether the fleet surely has the release's files.
func (s *waves) hasFiles(known *release.Release) bool {
	return s.w.isStored(known) || slices.ContainsFunc(s.w.members, func(m *member) bool {
		n := m.Node()
		return n != nil && n.Status().Hash == known.Content.String()
	})
}

func (s *waves) allPassed(known *release.Release) bool {
	return !known.Waves.IsCanary() && !slices.ContainsFunc(s.w.members, func(m *member) bool {
		n := m.Node()
		if n == nil {
			return true
		}
		status := n.Status()
		return status.Hash != known.Content.String() || status.Probation || status.Rollout.Halted
	})
}
