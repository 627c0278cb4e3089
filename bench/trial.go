package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"time"
)

const (
	longRounds = 3
	// breather lets one side finish its saving and collecting before the other is timed.
	breather = 150 * time.Millisecond
	// Ports come from below the range that the kernel gives to outgoing connections.
	firstPort, portCount = 15000, 15000
)

// trial is one run of one workload. Its methods are for one goroutine.
type trial struct {
	tools
	ctx      context.Context
	dir      string
	began    time.Time
	rest     time.Duration // before each compared sample, if a breather is too short
	rows     []row
	cleanups []func()
	port     int
	bridged  bool // its nodes run on the hosts of a private LAN
}

// sampler takes one sample.
type sampler func() (float64, error)

// try runs a workload in dir, and leaves neither process nor file of it behind.
func (tools tools) try(ctx context.Context, dir string, run func(*trial) error) ([]row, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	ctx, cancel := context.WithTimeout(ctx, workloadLimit)
	t := &trial{tools: tools, ctx: ctx, dir: dir, began: time.Now(), port: rand.IntN(portCount)}
	defer func() {
		cancel()
		for _, cleanup := range slices.Backward(t.cleanups) {
			cleanup()
		}
	}()
	err := run(t)
	return t.rows, err
}

// record adds samples of ours to the row of that name.
func (t *trial) record(r row, samples ...float64) {
	at := slices.IndexFunc(t.rows, func(each row) bool { return each.Name == r.Name })
	if at < 0 {
		at, t.rows = len(t.rows), append(t.rows, r)
	}
	t.rows[at].Ours.Samples = append(t.rows[at].Ours.Samples, samples...)
}

// compare samples both sides in turn. erlang may be nil.
func (t *trial) compare(r row, ours, erlang sampler) (err error) {
	rested := func(take sampler) sampler {
		if take == nil {
			return nil
		}
		return func() (float64, error) { t.sleep(max(breather, t.rest)); return take() }
	}
	if r.Ours.Samples, r.Erlang.Samples, err = alternate(t.rounds, rested(ours), rested(erlang)); err == nil {
		t.rows = append(t.rows, r)
	}
	return err
}

// alternate takes rounds samples of a and of b, which may be nil, after a round that warms both up.
// They take turns in going first, so that neither always runs in the other's wake.
func alternate(rounds int, a, b sampler) (as, bs []float64, err error) {
	var samples [2][]float64
	sides := [2]sampler{a, b}
	for round := range rounds + 1 {
		for turn := range sides {
			side := (round + turn) % 2
			if sides[side] == nil {
				continue
			}
			value, err := sides[side]()
			if err != nil {
				return nil, nil, err
			}
			if round > 0 {
				samples[side] = append(samples[side], value)
			}
		}
	}
	return samples[0], samples[1], nil
}

// progress tells how far a long workload has come.
func (t *trial) progress(what string) {
	fmt.Fprintf(os.Stderr, "(%s at %.0f s) ", what, time.Since(t.began).Seconds())
}

func (t *trial) fewRounds() int { return min(t.rounds, longRounds) }

// sleep ends early with the trial, whose next step then fails.
func (t *trial) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-t.ctx.Done():
	}
}

func (t *trial) freePort() (int, error) {
	for range 100 {
		t.port++
		port := firstPort + t.port%portCount
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			return port, listener.Close()
		}
	}
	return 0, errors.New("found no free port on loopback")
}

func timed(work func() error) (float64, error) {
	began := time.Now()
	err := work()
	return time.Since(began).Seconds(), err
}
