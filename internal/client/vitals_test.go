package client_test

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/vitals"
)

// shiftedClock has the wrong date.
type shiftedClock struct {
	clock.System
	by time.Duration
}

func (c shiftedClock) Now() time.Time { return time.Now().Add(c.by) }

// startMeasured adds a node whose vitals come from read, and returns its id.
func (f *fleet) startMeasured(name string, ahead time.Duration, read func() vitals.Machine) string {
	config := node.Config{Name: name, Clock: shiftedClock{by: ahead}, Vitals: read, Runtime: vitals.Runtime{Version: "0.2.0", OS: "linux", Arch: "arm64"}}
	id := must(f.sim.Start(config)).Node().ID()
	f.passTime()
	return id
}

func warned(nodes []protocol.Status) (all string) {
	for _, node := range nodes {
		for _, warning := range node.Warnings {
			all += node.Name + ": " + warning.What + "\n"
		}
	}
	return all
}

func TestStatusGivesFreshVitalsAndLeavesOutTheUnknown(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		var free atomic.Uint64
		free.Store(9e9)
		f.startMeasured("c", -400*time.Millisecond, func() vitals.Machine {
			return vitals.Machine{Uptime: 86400, DiskFree: new(free.Load()), DiskSize: 16 << 30, Temperature: new(0.0)}
		})
		vitalsOf := func(i int) string {
			var fields struct{ Runtime, Machine json.RawMessage }
			wantEqual(t, json.Unmarshal(must(json.Marshal(f.Status(t.Context())[i])), &fields), nil)
			return string(fields.Runtime) + string(fields.Machine)
		}
		wantEqual(t, vitalsOf(0), "")
		wantEqual(t, vitalsOf(2), `{"version":"0.2.0","os":"linux","arch":"arm64"}`+
			`{"uptime":86400,"disk_free":9000000000,"disk_size":17179869184,"clock_offset":-0.4,"temperature":0}`)
		wantEqual(t, warned(f.Status(t.Context())), "")

		free.Store(0)
		time.Sleep(2 * time.Second)
		wantEqual(t, warned(f.Status(t.Context())), "c: its disk is nearly full, with 0 B of 16 GiB free\n")
	})
}

func TestTheWrongClockIsNamedWhoeverAsks(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		const right = 24 * time.Hour // a bubble begins with the year 2000
		none := func() vitals.Machine { return vitals.Machine{} }
		f.startMeasured("c", right, none)
		f.startMeasured("d", right, none)
		f.startMeasured("e", right-3*time.Hour, none)
		const want = "e: its clock is 3 hours behind that of 2 other machines\n"

		asker := must(f.sim.Connect(t.Context(), client.Config{Clock: shiftedClock{by: right + 10*time.Minute}}))
		defer asker.Close()
		nodes := asker.Status(t.Context())
		wantEqual(t, warned(nodes), want)
		wantEqual(t, asker.Warnings(nodes)[0].What, "this machine's clock is 10 minutes ahead of that of 2 other machines")

		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		asker.Watch(ctx, func(watched []protocol.Status) { nodes = watched; cancel() })
		wantEqual(t, warned(nodes), want)

		synced := must(f.sim.Connect(t.Context(), client.Config{Clock: shiftedClock{by: right - 3*time.Hour}, ClockSynced: func() bool { return true }}))
		defer synced.Close()
		wantEqual(t, warned(synced.Status(t.Context())), "c: its clock is 3 hours ahead of NTP time\nd: its clock is 3 hours ahead of NTP time\n")
	})
}

func TestANodeKeepsItsLastHourAndAWatchGetsOnlyItsReadings(t *testing.T) {
	withFleet(t, func(t *testing.T, f *fleet) {
		booted := time.Now()
		id := f.startMeasured("c", 48*time.Hour, func() vitals.Machine { return vitals.Machine{Uptime: uint64(time.Since(booted).Seconds())} })
		time.Sleep(time.Hour + 35*time.Second)
		samples := must(f.Vitals(t.Context(), id))
		wantEqual(t, len(samples), 61)
		wantEqual(t, samples[0].Uptime, 180)
		wantEqual(t, samples[60].Uptime, 3750)
		for _, sample := range samples {
			wantEqual(t, uint64(sample.At.Sub(booted).Round(time.Second).Seconds()), sample.Uptime)
		}

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		dates := map[time.Time]bool{}
		f.Watch(ctx, func(nodes []protocol.Status) { dates[nodes[2].Machine.Date] = true })
		wantEqual(t, len(dates), 7)
	})
}

func TestASensorThatHangsDoesNotHoldStatusUp(t *testing.T) {
	withFleet(t, func(_ *testing.T, f *fleet) {
		var readings atomic.Int32
		hang := make(chan struct{})
		defer close(hang)
		f.startMeasured("c", 0, func() vitals.Machine {
			if readings.Add(1) > 1 {
				<-hang
			}
			return vitals.Machine{}
		})
		f.wantVersions("a running 1.0.0, b running 1.0.0, c running 1.0.0")
	})
}
