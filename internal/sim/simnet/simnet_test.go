package simnet

import (
	"context"
	"errors"
	"io"
	"net"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func connected(t *testing.T, n *Net) (a, b net.Conn) {
	listener, err := n.Host("b").Listen(":1")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if a, err = n.Host("a").Dial(t.Context(), "b:1"); err != nil {
		t.Fatal(err)
	}
	if b, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	return a, b
}

func TestBytesArriveLateAndAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		n.SetLatency(time.Second, 0)
		a, b := connected(t, n)
		go func() {
			defer a.Close()
			_, _ = a.Write(make([]byte, 3*pipeCapacity))
		}()
		start := time.Now()
		got, err := io.ReadAll(b)
		if err != nil || len(got) != 3*pipeCapacity || time.Since(start) != 3*time.Second {
			t.Error(len(got), err, time.Since(start))
		}
		if n.Host("a").Sent() != 3*pipeCapacity || n.Host("b").Received() != 3*pipeCapacity {
			t.Error("miscounted")
		}
	})
}

func TestCutIsSilentAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		a, b := connected(t, n)
		n.Cut("b", "a")
		_, _ = a.Write([]byte("late"))
		a.Close()
		arrived := make(chan string, 1)
		go func() {
			got, err := io.ReadAll(b)
			if err != nil {
				t.Error(err)
			}
			arrived <- string(got)
		}()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, err := n.Host("a").Dial(ctx, "b:1"); !errors.Is(err, context.DeadlineExceeded) {
			t.Error(err)
		}
		if len(arrived) > 0 {
			t.Fatal("the stream crossed a cut")
		}
		n.Heal("a", "b")
		if got := <-arrived; got != "late" {
			t.Error(got)
		}
	})
}

func TestResetAndKill(t *testing.T) {
	n := New(1)
	a, b := connected(t, n)
	_, _ = a.Write([]byte("lost"))
	n.Reset("a", "b")
	if _, err := b.Read(make([]byte, 1)); !errors.Is(err, syscall.ECONNRESET) {
		t.Error(err)
	}
	a, _ = connected(t, n)
	old := n.Host("b")
	n.Kill("b")
	if _, err := a.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Error(err)
	}
	if _, err := old.Listen(":1"); err == nil {
		t.Error("a dead host listens")
	}
	connected(t, n)
}

func TestSeedDecidesEachHostsNumbers(t *testing.T) {
	first, second := New(7), New(7)
	second.Host("other").Seed()
	if seed := first.Host("a").Seed(); seed != second.Host("a").Seed() || seed == New(8).Host("a").Seed() {
		t.Error("the numbers do not follow from the seed and the name alone")
	}
}
