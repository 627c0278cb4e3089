package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

const (
	workloadLimit = 10 * time.Minute
	longRounds    = 3
	// shortGap lets one side finish its saving and collecting before the other is timed.
	shortGap = 150 * time.Millisecond
)

// trial is one run of one workload. Like a test, it ends at its first failure.
type trial struct {
	rig.T
	tools
	rig   *rig.Rig
	ctx   context.Context
	began time.Time
	gap   time.Duration // before each compared sample
	rows  []row
}

// sampler takes one sample.
type sampler func() float64

// try runs a workload on a new rig, and leaves neither process nor file of it behind.
// A workload that fails still gives the rows that it has.
func (tools tools) try(ctx context.Context, newRig func(rig.T) *rig.Rig, run func(*trial)) ([]row, error) {
	ctx, cancel := context.WithTimeout(ctx, workloadLimit)
	t := &trial{tools: tools, ctx: ctx, began: time.Now(), gap: shortGap}
	err := rig.Program(func(program rig.T) {
		defer cancel()
		t.T, t.rig = program, newRig(program)
		run(t)
	})
	return t.rows, err
}

// tryOnLAN runs a workload in a second bench inside scripts/lan, whose end takes all of its processes along.
func (tools tools) tryOnLAN(ctx context.Context, w workload) (rows []row, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, filepath.Join(rig.Root(), "scripts", "lan"), self, "-inside", "-beams", tools.erlang, "-only", w.name, "-rounds", strconv.Itoa(tools.rounds))
	cmd.Env, cmd.Stderr = append(os.Environ(), "TMPDIR="+tools.scratch), os.Stderr
	text, err := cmd.Output()
	malformed := json.Unmarshal(text, &rows)
	if err != nil {
		return rows, fmt.Errorf("scripts/lan: %w; the cause is on standard error", err)
	}
	return rows, malformed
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
func (t *trial) compare(r row, ours, erlang sampler) {
	r.Ours.Samples, r.Erlang.Samples = alternate(t.rounds, func() { t.sleep(t.gap) }, ours, erlang)
	t.rows = append(t.rows, r)
}

func (t *trial) recordBoth(r row, ours, erlang []float64) {
	r.Ours.Samples, r.Erlang.Samples = ours, erlang
	t.rows = append(t.rows, r)
}

// alternate is rotate for two sides.
func alternate(rounds int, wait func(), a, b sampler) (as, bs []float64) {
	samples := rotate(rounds, wait, a, b)
	return samples[0], samples[1]
}

// rotate takes rounds samples of each side that is not nil, after a round that warms all up.
// It calls wait before each. They take turns in going first, so that none always follows another.
func rotate(rounds int, wait func(), sides ...sampler) [][]float64 {
	samples := make([][]float64, len(sides))
	for round := range rounds + 1 {
		for turn := range sides {
			side := (round + turn) % len(sides)
			if sides[side] == nil {
				continue
			}
			wait()
			value := sides[side]()
			if round > 0 {
				samples[side] = append(samples[side], value)
			}
		}
	}
	return samples
}

// progress tells how far a long workload has come.
func (t *trial) progress(what string) {
	fmt.Fprintf(os.Stderr, "(%s at %.0f s) ", what, time.Since(t.began).Seconds())
}

func (t *trial) fewRounds() int { return min(t.rounds, longRounds) }

func (t *trial) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-t.ctx.Done():
		t.Fatalf("%v", t.ctx.Err())
	}
}

// timed returns how many seconds work took.
func timed(work func()) float64 {
	began := time.Now()
	work()
	return time.Since(began).Seconds()
}
