package resolve

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// fake has a name server that takes delay to give dns, and a host that gives mdns at once. An empty one is not known.
func fake(delay time.Duration, dns, mdns string, questions *atomic.Int32) *resolver {
	return &resolver{
		system: func(ctx context.Context, _ string) ([]string, error) {
			select {
			case <-time.After(delay):
			case <-ctx.Done():
			}
			if dns == "" {
				return nil, &net.DNSError{Err: "no such host"}
			}
			return []string{dns}, nil
		},
		mdns: func(ctx context.Context, _ string) ([]netip.Addr, error) {
			questions.Add(1)
			if mdns == "" {
				<-ctx.Done()
				return nil, ctx.Err()
			}
			return []netip.Addr{netip.MustParseAddr(mdns)}, nil
		},
	}
}

func TestWhoIsAskedForAName(t *testing.T) {
	const quick, dns, mdns = 20 * time.Millisecond, "10.0.0.1", "10.0.0.2"
	for _, c := range []struct {
		name, host      string
		delay           time.Duration
		dns, mdns, want string
		takes           time.Duration
		questions       int32
	}{
		{"the system wins", "nas.local", quick, dns, mdns, dns, quick, 0},
		{"an unknown name", "Gadget.LOCAL.", quick, "", mdns, mdns, quick, 1},
		{"a dead name server", "gadget.local", time.Minute, "", mdns, mdns, systemHeadStart, 1},
		{"a slow name server", "db.corp.local", 5 * time.Second, dns, "", dns, 5 * time.Second, 1},
		{"nobody", "gadget.local", quick, "", "", "", quick + mdnsTimeout, 1},
		{"another domain", "gadget.local.example", quick, "", mdns, "", quick, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			var questions atomic.Int32
			start := time.Now()
			ips, err := fake(c.delay, c.dns, c.mdns, &questions).host(t.Context(), c.host)
			_, unresolved := errors.AsType[*net.DNSError](err)
			if strings.Join(ips, " ") != c.want || unresolved != (c.want == "") || time.Since(start) != c.takes || questions.Load() != c.questions {
				t.Errorf("%s: %v, %v after %v and %d questions", c.name, ips, err, time.Since(start), questions.Load())
			}
		})
	}
}

func TestManyCallersCostOneQuestionUntilItsAnswerIsOld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var questions atomic.Int32
		r := fake(time.Minute, "", "10.0.0.2", &questions)
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := r.host(impatient, "gadget.local"); !errors.Is(err, context.DeadlineExceeded) {
			t.Error(err)
		}
		for i, pause := range []time.Duration{0, cacheTime - time.Second, time.Second} {
			time.Sleep(pause)
			var callers sync.WaitGroup
			for range 5 {
				callers.Go(func() {
					if _, err := r.host(t.Context(), "gadget.local"); err != nil {
						t.Error(err)
					}
				})
			}
			callers.Wait()
			if want := int32(1 + i/2); questions.Load() != want {
				t.Errorf("round %d: %d questions", i, questions.Load())
			}
		}
	})
}
