package faults

import (
	"flag"
	"fmt"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

var (
	seedCount = flag.Uint64("seeds", 200, "how many fleets to simulate")
	firstSeed = flag.Uint64("first", 1, "the seed of the first of them")
	onlySeed  = flag.Uint64("seed", 0, "simulate only this seed, and add the nodes' logs to its transcript")
	trace     = flag.Bool("messages", false, "add every message and write to the transcript")
)

// lifetime is the simulated time after which a fleet counts as hung.
const lifetime = time.Hour

func TestFleets(t *testing.T) {
	// A fleet is small and short-lived, so the default pace would collect several times in each.
	defer func(percent int) { t.Cleanup(func() { debug.SetGCPercent(percent) }) }(debug.SetGCPercent(800))
	first, count := *firstSeed, *seedCount
	if testing.Short() {
		count = min(count, 30)
	}
	if *onlySeed != 0 {
		first, count = *onlySeed, 1
	}
	for seed := first; seed < first+count; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			story := simulate(t, seed)
			if faults := story.violations(); len(faults) > 0 {
				t.Errorf("%s\n%s\nTo run it again: go test ./internal/sim/faults -run TestFleets -seed %d -count 20", strings.Join(faults, "\n"), story, seed)
			} else if *onlySeed != 0 {
				t.Log(story)
			}
		})
	}
}

func simulate(t *testing.T, seed uint64) (story *transcript) {
	story = &transcript{}
	origin, bubble := time.Now(), ""
	defer func() {
		// This is how a bubble tells of goroutines that outlive it.
		if problem := recover(); problem != nil {
			story.violate("goroutines", "%v\n%s", problem, stacksOf(bubble))
		}
	}()
	synctest.Test(t, func(*testing.T) {
		story.began, bubble = time.Now(), currentBubble()
		over := make(chan struct{})
		go func() {
			defer close(over)
			newSimulation(seed, story, origin).play()
		}()
		select {
		case <-over:
		case <-time.After(lifetime):
			story.violate("progress", "the fleet has not stopped after %v", lifetime)
		}
	})
	return story
}

var bubbleName = regexp.MustCompile(`synctest bubble \d+\]`)

func currentBubble() string {
	header := make([]byte, 200)
	return string(bubbleName.Find(header[:runtime.Stack(header, false)]))
}

func stacksOf(bubble string) string {
	all := make([]byte, 64<<20)
	var stacks []string
	for stack := range strings.SplitSeq(string(all[:runtime.Stack(all, true)]), "\n\n") {
		if strings.Contains(stack, bubble) && len(stacks) < 40 {
			stacks = append(stacks, stack)
		}
	}
	return strings.Join(stacks, "\n\n")
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
