package logbook

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// reader takes perByte for each byte, and nothing until resume is closed.
type reader struct {
	perByte time.Duration
	resume  chan struct{}
	mu      sync.Mutex
	text    strings.Builder
}

func (r *reader) Write(p []byte) (int, error) {
	if r.resume != nil {
		<-r.resume
	}
	time.Sleep(r.perByte * time.Duration(len(p)))
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(p)
}

func (r *reader) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

func textLogger(w io.Writer) *slog.Logger { return slog.New(slog.NewTextHandler(w, nil)) }

func TestReadersThatKeepUpHaveEachLineAtOnceAndInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, terminal := Open("", nil), &reader{perByte: time.Microsecond}
		defer b.Close()
		out, log := b.Printer("stdout", terminal), b.Logger(textLogger(terminal))
		for i := range 10 {
			fmt.Fprintln(out, "printed", i)
			log.Info("logged")
			if got := strings.Split(terminal.String(), "\n")[2*i:]; len(got) != 3 || got[0] != fmt.Sprint("printed ", i) {
				t.Fatalf("the terminal ends in %q", got)
			}
		}
	})
}

func TestASlowReaderLosesNothingAndDoesNotHoldUpTheNodesOwnLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const perByte = time.Second / 4096
		b, stdout, stderr := Open("", nil), &reader{perByte: perByte}, &reader{perByte: perByte}
		out, log := b.Printer("stdout", stdout), b.Logger(textLogger(stderr))
		text := strings.Repeat(strings.Repeat("x", 99)+"\n", 5000)
		fmt.Fprint(out, text)
		if behind := len(text) - len(stdout.String()); behind > appBacklog+pieceSize {
			t.Errorf("%d bytes are queued", behind)
		}
		for range 500 {
			log.Info(text[:1000], "source", "app")
		}
		began := time.Now()
		log.Info("the node's own")
		if waited := time.Since(began); waited > 0 {
			t.Errorf("the node waited %v", waited)
		}
		b.Close()
		if lines := strings.Count(stderr.String(), "\n"); stdout.String() != text || lines != 501 {
			t.Errorf("the readers got %d of %d bytes, and %d lines", len(stdout.String()), len(text), lines)
		}
	})
}

func TestAStalledReaderMissesLinesThatAreCountedAndKept(t *testing.T) {
	for _, stream := range []string{"stdout", "the console's log"} {
		synctest.Test(t, func(t *testing.T) {
			b, stalled, stderr := Open("", nil), &reader{resume: make(chan struct{})}, &reader{}
			defer b.Close()
			if stream != "stdout" {
				stderr = stalled
			}
			out, log, began := b.Printer("stdout", stalled), b.Logger(textLogger(stderr)), time.Now()
			const lines = 5000
			for i := range lines {
				if stream == "stdout" {
					fmt.Fprintln(out, "reading", i)
				} else {
					log.Info(fmt.Sprint("reading ", i), "source", "app")
				}
			}
			if waited := time.Since(began); waited != stallLimit {
				t.Errorf("the writer waited %v in all", waited)
			}
			if kept := read(t, b, Query{}); strings.Count(kept, "reading") != lines || strings.Count(kept, "dropping lines from "+stream) != 1 {
				t.Errorf("the log has %d lines, and warns of %q", strings.Count(kept, "reading"), read(t, b, Query{Level: "warn"}))
			}
			close(stalled.resume)
			synctest.Wait()
			missed := lines - strings.Count(stalled.String(), "reading")
			if want := fmt.Sprintf("dropped lines from %s; `luat-go logs` has them\" lines=%d\n", stream, missed); missed == 0 || !strings.Contains(stderr.String(), want) {
				t.Errorf("stderr lacks %q", want)
			}
		})
	}
}

func TestALineThatWasCutIsNotJoinedToALaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, stalled := Open("", nil), &reader{resume: make(chan struct{})}
		defer b.Close()
		out := b.Printer("stdout", stalled)
		fmt.Fprintln(out, strings.Repeat("x", 2*appBacklog))
		close(stalled.resume)
		synctest.Wait()
		fmt.Fprintln(out, "later")
		if !strings.HasSuffix(stalled.String(), "x\nlater\n") {
			t.Errorf("it ends in %q", stalled.String()[len(stalled.String())-20:])
		}
	})
}

type brokenPipe struct{}

func (brokenPipe) Write([]byte) (int, error) { return 0, syscall.EPIPE }

func TestCloseCountsWhatAStalledOrDepartedReaderMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stalled := &reader{resume: make(chan struct{})}
		defer close(stalled.resume)
		for _, stdout := range []io.Writer{stalled, brokenPipe{}} {
			b, stderr, began := Open("", nil), &reader{}, time.Now()
			b.Logger(textLogger(stderr))
			for out, i := b.Printer("stdout", stdout), 0; i < 7; i++ {
				fmt.Fprintln(out, i)
			}
			b.Close()
			if took := time.Since(began); took > stallLimit || !strings.HasSuffix(stderr.String(), "lines=7\n") {
				t.Errorf("%T: after %v, stderr has %q", stdout, took, stderr)
			}
		}
	})
}
