package node_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/sim/simfleet"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/trust"
)

// watchedDisk notes each sync, and each line that the app prints, in order.
type watchedDisk struct {
	store.Store

	mu      sync.Mutex
	events  []string
	written int
	damaged map[string]bool // until they are written again
}

func (d *watchedDisk) note(event string, changes map[string][]byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if event != "" {
		d.events = append(d.events, event)
	}
	for key, value := range changes {
		d.written += len(value)
		delete(d.damaged, key)
	}
}

func (d *watchedDisk) Commit(changes map[string][]byte) error {
	d.note("sync", changes)
	return d.Store.Commit(changes)
}

func (d *watchedDisk) Write(changes map[string][]byte) error {
	d.note("", changes)
	return d.Store.Write(changes)
}

func (d *watchedDisk) Mark(name string, value []byte, sync bool) error {
	if sync {
		d.note("sync", nil)
	}
	return d.Store.Mark(name, value, sync)
}

func (d *watchedDisk) Verify(key string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.damaged[key] {
		return store.ErrDamaged
	}
	return nil
}

func (d *watchedDisk) Get(key string) ([]byte, error) {
	if err := d.Verify(key); err != nil {
		return nil, err
	}
	return d.Store.Get(key)
}

func (d *watchedDisk) damage(prefix string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, key := range must(d.Keys(prefix)) {
		d.damaged[key] = true
	}
}

// since returns what has happened since it was last called.
func (d *watchedDisk) since() (events string, written int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	events, written, d.events, d.written = strings.Join(d.events, ", "), d.written, nil, 0
	return events, written
}

type printed struct{ *watchedDisk }

func (p printed) Write(line []byte) (int, error) {
	p.note(strings.TrimSpace(string(line)), nil)
	return len(line), nil
}

// withWatchedDisk has a second node run 1.1.0, past its probation, with 1 MB of state.
func withWatchedDisk(t *testing.T, test func(story, *watchedDisk)) {
	tell(t, node.Config{}, func(s story) {
		disk := &watchedDisk{Store: store.NewMemory(), damaged: map[string]bool{}}
		n := must(node.New(node.Config{
			Name: "w", Key: trust.NewKey(), Membership: s.Invite("w", trust.Member), Hints: []string{s.a.Addr()},
			Network: s.Net.Host("w"), Store: disk, Stdout: printed{disk},
		}))
		ctx, stop := context.WithCancel(s.Context())
		defer func() { stop(); s.ok(n.Wait()) }()
		n.Run(ctx)
		time.Sleep(time.Second)
		s.publish(app("1.1.0", `teardown = function() print("teardown") end,`, `
			self.rows = {} for i = 1, 1e4 do self.rows[i] = { ("x"):rep(100) .. i } end
			luat.every(1, function() self.ticks = (self.ticks or 0) + 1 end)`))
		time.Sleep(2*time.Minute + 2*time.Second)
		disk.since()
		test(s, disk)
	})
}

func TestAnUpdateSyncsOnceAfterTheSwapAndWritesNoState(t *testing.T) {
	withWatchedDisk(t, func(s story, disk *watchedDisk) {
		s.publish(app("1.2.0", "", `print(#self.rows)`))
		if events, written := disk.since(); events != "teardown, 10000, sync" || written > 10_000 {
			s.Errorf("%s; %d bytes written", events, written)
		}
	})
}

func TestAnUpdateSyncsOnceThoughItsManifestIsLarge(t *testing.T) {
	withWatchedDisk(t, func(s story, disk *watchedDisk) {
		c := must(s.Connect(s.Context(), client.Config{Author: strings.Repeat("x", 200)}))
		defer c.Close()
		for patch := range 20 {
			time.Sleep(2*time.Minute + 2*time.Second)
			disk.since()
			must(c.Publish(s.Context(), must(simfleet.Build(s.Context(), app(fmt.Sprint("1.2.", patch), "", ""))), client.Publishing{}))
		}
		if events, written := disk.since(); events != "sync" || written < rollout.MaxManifest {
			s.Errorf("%s; %d bytes written", events, written)
		}
	})
}

func TestAJournalThatHasRottedIsWrittenAnewBeforeASwapNeedsIt(t *testing.T) {
	withWatchedDisk(t, func(s story, disk *watchedDisk) {
		disk.damage("state/")
		s.publish(app("1.2.0", "", `if self.again then print(#self.rows) end self.again = true`))
		if err := s.force("1.3.0", `migrations = { ["1.3.0"] = function(s) s.rows = {} error("no") end },`); err == nil {
			s.Fatal("the migration did not fail")
		}
		if events, _ := disk.since(); !strings.Contains(events, "10000") {
			s.Errorf("the rows are gone: %s", events)
		}
	})
}

func TestTheStateBeforeAnUpdateOutlastsAFoldAndARestart(t *testing.T) {
	const churn = `for i = 1, 3 do luat.after(i, function() self.pad = ("x"):rep(1e5) .. i end) end`
	for name, c := range map[string]struct {
		code  string
		crash bool
	}{"as it is": {"", false}, "a crash": {"", true}, "a fold": {churn, false}, "both": {churn, true}} {
		t.Run(name, func(t *testing.T) {
			tell(t, node.Config{Checkpoint: time.Second}, func(s story) {
				s.publish(app("1.0.1", "", `assert(not old.spoilt)`))
				time.Sleep(time.Minute)
				s.publish(app("1.1.0", sickly, `self.spoilt, self.n = true, 0 `+c.code))
				time.Sleep(5 * time.Second)
				if c.crash {
					s.crash()
				}
				s.run("SICK = true")
				time.Sleep(2 * time.Second)
				s.is(s.a, "failed", "health")
				s.add(s.a, 0, "7@1.0.1")
			})
		})
	}
}

func TestALuaStateThatWasMadeAheadShowsNoSignOfIt(t *testing.T) {
	tell(t, node.Config{}, func(s story) {
		time.Sleep(time.Hour)
		s.publish(app("1.1.0", `began = os.clock(),`, `BEGAN = self.began`))
		time.Sleep(time.Second)
		if got := s.run(`return BEGAN .. " " .. math.floor(os.clock())`); got != "0 1" {
			s.Errorf("os.clock gave %v", got)
		}
	})
}
