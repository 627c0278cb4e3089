package mesh

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestRequestErrors(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		a, _, c := f.chain(method("fail", func(_ context.Context, call Call) ([]byte, error) { return nil, errors.New("no, " + call.From) }))
		f.echo(a, c)
		if _, err := a.Request(t.Context(), c.ID(), "fail", nil); !errors.Is(err, MethodError("no, "+a.ID())) {
			t.Error(err)
		}
		if _, err := a.Request(t.Context(), c.ID(), "what", nil); !errors.Is(err, ErrUnknownMethod) {
			t.Error(err)
		}
		for _, to := range []string{"nobody", a.ID()} {
			if _, err := a.Request(t.Context(), to, "echo", nil); !errors.Is(err, ErrUnreachable) {
				t.Error(err)
			}
		}
		large := bytes.Repeat([]byte("0123456789abcdef"), 1<<20)
		if reply, err := a.RequestBulk(t.Context(), c.ID(), "echo", large); err != nil || !bytes.Equal(reply, large) {
			t.Error(len(reply), err)
		}
		if _, err := a.Request(t.Context(), c.ID(), "echo", make([]byte, MaxPayload)); err == nil {
			t.Error("sent too much")
		}
	})
}

func waiting(running *atomic.Int32) option {
	return method("wait", func(ctx context.Context, _ Call) ([]byte, error) {
		running.Add(1)
		defer running.Add(-1)
		<-ctx.Done()
		return nil, ctx.Err()
	})
}

func TestBothEndsOfARequestLearnOfItsEnd(t *testing.T) {
	for name, each := range map[string]struct {
		fault func(*fleet, context.CancelFunc)
		limit time.Duration
		want  error
	}{
		"caller cancels":  {func(_ *fleet, cancel context.CancelFunc) { cancel() }, 50 * time.Millisecond, context.Canceled},
		"caller killed":   {func(f *fleet, _ context.CancelFunc) { f.net.Kill("cmd") }, 4 * time.Second, ErrUnreachable},
		"callee killed":   {func(f *fleet, _ context.CancelFunc) { f.net.Kill("c") }, 100 * time.Millisecond, ErrUnreachable},
		"hop unplugged":   {func(f *fleet, _ context.CancelFunc) { f.net.Isolate("b") }, 7 * time.Second, ErrUnreachable},
		"far link resets": {func(f *fleet, _ context.CancelFunc) { f.net.Reset("b", "c") }, 3 * time.Second, ErrUnreachable},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(t *testing.T, f *fleet) {
				var running atomic.Int32
				_, _, c := f.chain(waiting(&running))
				command := f.settled(f.start("cmd", client, peers("a")))
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				ended := make(chan error, 1)
				go func() {
					_, err := command.Request(ctx, c.ID(), "wait", nil)
					ended <- err
				}()
				time.Sleep(time.Minute)
				if running.Load() != 1 || len(ended) != 0 {
					t.Fatal("a slow request did not last")
				}
				each.fault(f, cancel)
				f.within(each.limit, "both ends stop", func() bool { return running.Load() == 0 && len(ended) == 1 })
				if err := <-ended; !errors.Is(err, each.want) {
					t.Error(err)
				}
			})
		})
	}
}

func TestSlowReaderHoldsUpOnlyItsStream(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		var emitted atomic.Int32
		a, _, c := f.chain(method("count", func(_ context.Context, call Call) ([]byte, error) {
			for i := range 5000 {
				if err := call.Emit(fmt.Appendf(nil, "%01000d", i)); err != nil {
					return nil, err
				}
				emitted.Add(1)
			}
			return fmt.Appendf(nil, "%01000d", 5000), nil
		}))
		next := 0
		err := a.StreamBulk(t.Context(), c.ID(), "count", nil, func(item []byte) error {
			if next == 0 {
				time.Sleep(time.Minute)
				f.echo(a, c)
				if emitted.Load() > window/1000 {
					t.Errorf("%d items are unread", emitted.Load())
				}
			}
			if string(item) != fmt.Sprintf("%01000d", next) {
				return fmt.Errorf("item %d is wrong", next)
			}
			next++
			return nil
		})
		if err != nil || next != 5001 {
			t.Error(next, err)
		}
	})
}

func TestRequestsAreBounded(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		var running atomic.Int32
		a, b, _ := f.chain(waiting(&running))
		for range maxServed {
			go func() { _, _ = a.Request(t.Context(), b.ID(), "wait", nil) }()
		}
		synctest.Wait()
		if _, err := a.Request(t.Context(), b.ID(), "echo", nil); !errors.Is(err, ErrBusy) {
			t.Error(err)
		}
	})
}

func TestSheddingEndsNoRequest(t *testing.T) {
	simulate(t, func(t *testing.T, f *fleet) {
		var running atomic.Int32
		nodes := f.join(40, waiting(&running))
		f.converge(time.Second, nodes...)
		for _, n := range nodes[1:] {
			go func() { _, _ = n.Request(t.Context(), nodes[0].ID(), "wait", nil) }()
		}
		time.Sleep(time.Minute)
		if links := len(nodes[0].Neighbours()); running.Load() != 39 || links > manyLinks {
			t.Errorf("%d requests over %d links", running.Load(), links)
		}
	})
}
