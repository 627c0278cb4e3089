package actor

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"
	"testing/synctest"
)

type numberPayload int

func (numberPayload) Size() int { return 0 }

func (n numberPayload) Pack() (Values, error) {
	if n < 0 {
		return Values{}, io.ErrShortBuffer
	}
	return Pack(int(n))
}

// requestRig is a system whose one export notes each payload, and counts that as a change if the method is "change".
type requestRig struct {
	*System
	root    *Actor
	ran     []numberPayload
	changes uint64
}

func newRequestRig(t *testing.T) *requestRig {
	r := &requestRig{System: must(New(Config{Node: Node{"a", "a"}}))}
	t.Cleanup(func() { _ = r.Close() })
	r.root = r.Begin(parse("1.0.0"), Options{Changes: func() uint64 { return r.changes }})
	mustExport(r.root, "x", func(m *Message) (Values, error) {
		payload, _ := m.Payload()
		r.ran = append(r.ran, payload.(numberPayload))
		if m.Method == "change" {
			r.changes++
		}
		return Values{}, nil
	})
	return r
}

func (r *requestRig) ask(ctx context.Context, method string, n numberPayload) <-chan error {
	done := make(chan error, 1)
	go func() { _, err := r.Request(ctx, "x", method, n); done <- err }()
	synctest.Wait()
	return done
}

func TestRequestsWaitOutAStartInOrderUnlessTheyEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRequestRig(t)
		ctx, cancel := context.WithCancel(t.Context())
		first, ended, last := r.ask(t.Context(), "read", 1), r.ask(ctx, "read", 2), r.ask(t.Context(), "read", 3)
		cancel()
		r.Resume()
		if err := errors.Join(<-first, <-last); err != nil || !errors.Is(<-ended, context.Canceled) || !slices.Equal(r.ran, []numberPayload{1, 3}) {
			t.Errorf("%v ran, with %v", r.ran, err)
		}
	})
}

func TestARequestThatChangedSomethingWaitsForTheDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRequestRig(t)
		r.Resume()
		change := r.ask(t.Context(), "change", 1)
		if err := <-r.ask(t.Context(), "read", 2); err != nil || len(change) > 0 {
			t.Fatalf("a read gave %v, and %d changes were answered", err, len(change))
		}
		r.Checkpoint()
		r.Saved(true)
		if err := <-change; err != nil {
			t.Error(err)
		}
		change = r.ask(t.Context(), "change", 3)
		r.Checkpoint()
		r.NotSaved(io.ErrShortWrite)
		if failure, _ := errors.AsType[*Error](<-change); failure == nil || failure.Kind != Unsaved {
			t.Errorf("got %v", failure)
		}
	})
}

func TestARequestThatEndsInAMirrorNeverStarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRequestRig(t)
		var held *Message
		r.root.Install(Mirror{Receive: func(m *Message) error { held = m; return nil }})
		r.Resume()
		if failure, _ := errors.AsType[*Error](<-r.ask(t.Context(), "read", -1)); failure == nil || failure.Kind != Rejected || held != nil {
			t.Errorf("a payload that cannot be packed gave %v", failure)
		}
		ctx, cancel := context.WithCancel(t.Context())
		done := r.ask(ctx, "read", 1)
		cancel()
		if err := <-done; !errors.Is(err, context.Canceled) || !slices.Equal(held.Args.Data, pack(1).Data) {
			t.Errorf("got %v, and the mirror has %v", err, held.Args)
		}
		if err := r.root.Run(t.Context(), func() { _ = held.Pass() }); err != nil || len(r.ran) > 0 {
			t.Errorf("%v ran, with %v", r.ran, err)
		}
	})
}
