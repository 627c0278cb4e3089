package link

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/luat-go/luat-go/internal/sim/simnet"
)

// overModem returns the ends of a link of 64 kbit/s, which beat, and the kinds of frame that each receives.
func overModem(t *testing.T) (ends [2]*Link, kinds [2]chan byte) {
	network := simnet.New(1)
	network.Throttle(simnet.ThinLink{Rate: 64_000, Delay: 100 * time.Millisecond}, "b")
	dialed, accepted := simulatedPair(t, network)
	ends[0], ends[1] = linked(t, dialed, accepted)
	for i, l := range ends {
		kinds[i] = make(chan byte, 16)
		go func() {
			defer close(kinds[i])
			for frame, _, err := l.Receive(); err == nil; frame, _, err = l.Receive() {
				kinds[i] <- frame[0]
			}
		}()
		go func() {
			for beats := time.Tick(BeatInterval); ; l.Beat() {
				select {
				case <-beats:
				case <-t.Context().Done():
					return
				}
			}
		}()
	}
	return ends, kinds
}

func TestAnUrgentFrameSoonPassesWhatFillsAThinLinkBothWays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ends, kinds := overModem(t)
		large := make([]byte, 200_000)
		for _, l := range ends {
			l.Send(Bulk, 3, nil, large)
			l.Send(Normal, 2, nil, large)
		}
		time.Sleep(20 * time.Second)
		sent := time.Now()
		ends[0].Send(Urgent, 1, nil, nil)
		if kind := <-kinds[1]; kind != 1 || time.Since(sent) > 1500*time.Millisecond || !ends[0].Slow() {
			t.Errorf("kind %d came after %v", kind, time.Since(sent))
		}
		for _, received := range kinds {
			if first, second := <-received, <-received; first != 2 || second != 3 {
				t.Errorf("then came %d and %d", first, second)
			}
		}
	})
}

func TestNoFramePassesAnUrgentOneThatWaitsForTheWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ends, kinds := overModem(t)
		ends[0].Send(Urgent, 1, nil, make([]byte, 50_000))
		time.Sleep(time.Second)
		ends[0].Send(Bulk, 2, nil, nil)
		if first, second := <-kinds[1], <-kinds[1]; first != 1 || second != 2 {
			t.Errorf("%d came before %d", first, second)
		}
	})
}

func TestALinkThatWaitsForItsWindowStillBeats(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dialed, accepted := simulatedPair(t, simnet.New(1))
		a, b := linked(t, dialed, accepted)
		a.Send(Bulk, 1, nil, make([]byte, 1<<20)) // a reads nothing, and so no pong
		go func() { _, _, _ = b.Receive() }()
		for range 3 * deadBeats {
			a.Beat()
			synctest.Wait()
			b.Beat()
		}
		if b.MissedHeartbeat() {
			t.Error("it fell silent")
		}
	})
}

func TestAPongWithoutAPingEndsALink(t *testing.T) {
	dialed, accepted := tcpPair()
	a, b := linked(t, dialed, accepted)
	a.answer(1)
	if _, _, err := b.Receive(); !errors.Is(err, errStrayPong) {
		t.Error(err)
	}
}
