package main

import (
	"os"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// quietTime is how long nodes still work on a release that all of them run, such as by repeating its announcement.
const quietTime = 1200 * time.Millisecond

// countedUpdate returns the time that an update took, and the bytes that each node's host received for it.
func (f *fleet) countedUpdate() (took float64, counts []float64) {
	f.save()
	counts = f.t.growth(f.nodes, received, func() {
		took = timed(f.spread)
		f.t.sleep(quietTime)
	})
	rig.Must(f.t, f.allRun())
	return took, counts
}

// wire spreads some assets, and then counts the bytes that each change moves.
func wire(t *trial, r row, files int, size int64, change func(*app)) {
	f := t.startLANFleet(3)
	f.writeAssets(files, size)
	_, counts := f.countedUpdate()
	if least := slices.Min(counts); least < float64(files)*float64(size) {
		t.Fatalf("the counters miss traffic: a node got all the assets, but counted %v bytes", least)
	}
	for range t.fewRounds() {
		change(f.app)
		_, counts = f.countedUpdate()
		t.record(r, slices.Max(counts))
	}
}

func wireEdit(t *trial) {
	r := row{Name: "one-line edit beside 100 MB of assets: most bytes that a node receives", Unit: bytesOnWire, Limit: 64_000}
	wire(t, r, 1000, 100_000, func(*app) {})
}

func wireInsert(t *trial) {
	r := row{Name: "8 bytes inserted in a 100 MB file: most bytes that a node receives", Unit: bytesOnWire, Limit: megabyte}
	wire(t, r, 1, 100*megabyte, func(a *app) {
		data, err := os.ReadFile(a.asset(0))
		rig.Must(t, err)
		// Each round has a place of its own, as chunks differ in size.
		at := a.saves * 23_456_789 % len(data)
		rig.Must(t, os.WriteFile(a.asset(0), slices.Insert(data, at, []byte("inserted")...), 0o600))
	})
}

// download has the calls share one link with the release, which is the worst case for them.
func download(t *trial) {
	f := t.startFleet(1, false)
	for range t.fewRounds() {
		quiet := f.callsDuring(func() { t.sleep(quietTime) })
		f.writeAssets(1, 100*megabyte)
		f.save()
		release := f.build()
		var took float64
		busy := f.callsDuring(func() { took = timed(func() { f.publish(release) }) })
		t.record(row{Name: "100 MB download: publish to running", Unit: seconds}, took)
		t.record(row{Name: "100 MB download: median call before it", Unit: seconds}, quantile(quiet, 0.5))
		t.record(row{Name: "100 MB download: median call during it", Unit: seconds}, quantile(busy, 0.5))
		t.record(row{Name: "100 MB download: 99th percentile of calls during it", Unit: seconds}, quantile(busy, 0.99))
		t.record(row{Name: "100 MB download: longest call during it", Unit: seconds}, slices.Max(busy))
	}
	rig.Must(t, f.allRun())
}

// callsDuring times a call to the first node each millisecond, and at least once, until work returns.
func (f *fleet) callsDuring(work func()) (latencies []float64) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	defer func() { <-done }()
	for {
		latencies = append(latencies, timed(func() { f.call(callerNode, "server.tally", 1) }))
		select {
		case <-done:
			if f.t.Failed() {
				f.t.Fatalf("the work beside the calls failed")
			}
			return latencies
		case <-time.After(time.Millisecond):
		}
	}
}

func gigabyte(t *trial) {
	f := t.startFleet(2, false)
	// The limit on a release is 1 GiB, code included.
	f.writeAssets(1, 1023*mebibyte)
	var publisherPeak float64
	took := f.timeUpdate(func() {
		publisher := f.owner.Start("publish", f.entry())
		// The peak that wait4 reports starts from that of the parent, so /proc is read while it lasts.
		for ; !publisher.Exited(); t.sleep(10 * time.Millisecond) {
			peak, _ := gauge(peakResident).of(publisher) // 0 once it has ended
			publisherPeak = max(publisherPeak, peak)
		}
		if code := publisher.Wait().Code; code != 0 {
			t.Fatalf("publish exited with code %d", code)
		}
	})
	peaks := t.readEach(f.nodes, peakResident)
	t.record(row{Name: "1 GiB release: `luat-go publish` to 2 nodes", Unit: seconds}, took)
	t.record(row{Name: "1 GiB release: highest peak memory of a node", Unit: bytesInMemory, Limit: 100 * mebibyte}, slices.Max(peaks))
	t.record(row{Name: "1 GiB release: peak memory of the publisher", Unit: bytesInMemory, Limit: 100 * mebibyte}, publisherPeak)
}
