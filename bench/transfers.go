package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"
)

const (
	wireHosts = 3
	// aftermath is how long nodes still work on a release that all of them run, such as by repeating its news.
	aftermath = 1200 * time.Millisecond
)

// countedUpdate returns the time that an update took, and the bytes that each node's host received for it.
func (f *fleet) countedUpdate() (took float64, received []float64, err error) {
	if err := f.save(); err != nil {
		return 0, nil, err
	}
	received, err = growth(f.nodes, (*process).received, func() (err error) {
		took, err = timed(f.spread)
		f.t.sleep(aftermath)
		return err
	})
	if err != nil {
		return 0, nil, err
	}
	return took, received, f.allRun()
}

// wire spreads some assets, and then counts the bytes that each change moves.
func wire(t *trial, r row, files int, size int64, change func(*app) error) error {
	f, err := t.startLANFleet(wireHosts)
	if err != nil {
		return err
	}
	if err := f.writeAssets(files, size); err != nil {
		return err
	}
	_, received, err := f.countedUpdate()
	if err != nil {
		return err
	}
	if least := slices.Min(received); least < float64(files)*float64(size) {
		return fmt.Errorf("the counters miss traffic: a node got all the assets, but counted %v bytes", least)
	}
	for range t.fewRounds() {
		if err := change(f.app); err != nil {
			return err
		}
		if _, received, err = f.countedUpdate(); err != nil {
			return err
		}
		t.record(r, slices.Max(received))
	}
	return nil
}

func wireEdit(t *trial) error {
	r := row{Name: "one-line edit beside 100 MB of assets: most bytes that a node receives", Unit: bytesOnWire, Limit: 64_000}
	return wire(t, r, 1000, 100_000, func(*app) error { return nil })
}

func wireInsert(t *trial) error {
	r := row{Name: "8 bytes inserted in a 100 MB file: most bytes that a node receives", Unit: bytesOnWire, Limit: megabyte}
	return wire(t, r, 1, 100*megabyte, func(a *app) error {
		data, err := os.ReadFile(a.asset(0))
		if err != nil {
			return err
		}
		// Each round has a place of its own, as chunks differ in size.
		at := a.saves * 23_456_789 % len(data)
		return os.WriteFile(a.asset(0), slices.Insert(data, at, []byte("inserted")...), 0o600)
	})
}

// download has the calls share one link with the release, which is the worst case for them.
func download(t *trial) error {
	f, err := t.startFleet(1, false)
	if err != nil {
		return err
	}
	for range t.fewRounds() {
		quiet, err := f.callsDuring(func() error { t.sleep(aftermath); return nil })
		if err != nil {
			return err
		}
		if err := f.writeAssets(1, 100*megabyte); err != nil {
			return err
		}
		release, err := f.next()
		if err != nil {
			return err
		}
		var took float64
		busy, err := f.callsDuring(func() (err error) {
			took, err = timed(func() error { return f.publish(release) })
			return err
		})
		if err != nil {
			return err
		}
		t.record(row{Name: "100 MB download: publish to running", Unit: seconds}, took)
		t.record(row{Name: "100 MB download: median call before it", Unit: seconds}, quantile(quiet, 0.5))
		t.record(row{Name: "100 MB download: median call during it", Unit: seconds}, quantile(busy, 0.5))
		t.record(row{Name: "100 MB download: 99th percentile of calls during it", Unit: seconds}, quantile(busy, 0.99))
		t.record(row{Name: "100 MB download: longest call during it", Unit: seconds}, slices.Max(busy))
	}
	return f.allRun()
}

// callsDuring times a call to the first node each millisecond, and at least once, until work returns.
func (f *fleet) callsDuring(work func() error) (latencies []float64, err error) {
	done := make(chan error, 1)
	go func() { done <- work() }()
	for {
		took, err := timed(func() error { _, err := f.call(callerNode, "server.add", 1); return err })
		if err != nil {
			return nil, errors.Join(err, <-done)
		}
		latencies = append(latencies, took)
		select {
		case err := <-done:
			return latencies, err
		case <-time.After(time.Millisecond):
		}
	}
}

func gigabyte(t *trial) error {
	f, err := t.startFleet(2, false)
	if err != nil {
		return err
	}
	// The limit on a release is 1 GiB, code included.
	if err := f.writeAssets(1, 1023*mebibyte); err != nil {
		return err
	}
	var publisherPeak float64
	took, err := f.timeUpdate(func() error {
		publisher, err := t.spawn("publish", nil, f.commandLine("publish", f.entry())...)
		if err != nil {
			return err
		}
		// The peak that wait4 reports starts from that of the parent, so /proc is read while it lasts.
		for ; !publisher.ended(); time.Sleep(10 * time.Millisecond) {
			if peak, err := publisher.peakResident(); err == nil {
				publisherPeak = peak
			}
		}
		if publisher.err != nil {
			return publisher.failure("failed")
		}
		return nil
	})
	if err != nil {
		return err
	}
	peaks, err := readEach(f.nodes, (*process).peakResident)
	if err != nil {
		return err
	}
	t.record(row{Name: "1 GiB release: `luat-go publish` to 2 nodes", Unit: seconds}, took)
	t.record(row{Name: "1 GiB release: highest peak memory of a node", Unit: bytesInMemory, Limit: 100 * mebibyte}, slices.Max(peaks))
	t.record(row{Name: "1 GiB release: peak memory of the publisher", Unit: bytesInMemory, Limit: 100 * mebibyte}, publisherPeak)
	return nil
}
