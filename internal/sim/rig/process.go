package rig

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// Process is a program that a test has started. One goroutine at a time may wait for its output.
type Process struct {
	t              T
	label          string
	command        *exec.Cmd
	stdout, stderr transcript
	printed        chan struct{} // wakes the goroutine that waits for output
	done           chan struct{}
	read           int         // how much of stdout NextLine has used
	reported       atomic.Bool // its caller has seen the output, so a failure leaves it out
}

var goTrace = regexp.MustCompile(`(?m)^(goroutine \d+ .*\[|WARNING: DATA RACE)`)

// Start runs command until it ends or the test does, and captures both of its streams. A Go stack trace or race report fails the test.
func Start(t T, label string, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, label: label, command: command, printed: make(chan struct{}, 1), done: make(chan struct{})}
	p.stdout.grown, p.stderr.grown = p.printed, p.printed
	command.Stdout, command.Stderr = &p.stdout, &p.stderr
	command.WaitDelay = 5 * time.Second // a grandchild may keep the pipes open
	dieWithParent(command)
	Must(t, command.Start())
	go func() {
		_ = command.Wait() // ProcessState has the outcome
		close(p.done)
	}()
	t.Cleanup(p.finish)
	return p
}

func (p *Process) finish() {
	p.Kill()
	stderr := p.Stderr()
	if at := goTrace.FindStringIndex(stderr); at != nil {
		p.t.Errorf("%s showed a Go stack trace:\n%.6000s", p.label, stderr[max(0, at[0]-1000):])
	} else if p.t.Failed() && !p.reported.Load() {
		p.t.Logf("%.200s\n--- stdout\n%s--- stderr\n%s", p.label, tail(p.Stdout()), tail(stderr))
	}
}

func tail(text string) string {
	const kept = 6000
	if len(text) <= kept {
		return text
	}
	return "[...]" + text[len(text)-kept:]
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.command.Process.Pid }

// Stdout returns all that the process has printed there so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns all that the process has printed there so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Expect waits until stdout holds text.
func (p *Process) Expect(text string) {
	p.t.Helper()
	p.expect(text, func() bool { return strings.Contains(p.Stdout(), text) })
}

// ExpectLog waits until stderr holds text.
func (p *Process) ExpectLog(text string) {
	p.t.Helper()
	p.expect(text, func() bool { return strings.Contains(p.Stderr(), text) })
}

// NextLine waits for a further line of stdout that holds text, and returns it.
func (p *Process) NextLine(text string) (line string) {
	p.t.Helper()
	p.expect(text, func() bool {
		for line = range strings.Lines(p.Stdout()[p.read:]) {
			if !strings.HasSuffix(line, "\n") {
				break
			}
			p.read += len(line)
			if strings.Contains(line, text) {
				return true
			}
		}
		return false
	})
	return strings.TrimSpace(line)
}

// expect returns as soon as the output is there, so a benchmark can time it.
func (p *Process) expect(what string, seen func() bool) {
	p.t.Helper()
	limit := time.After(Patience)
	for over := false; !seen(); {
		if over {
			p.t.Fatalf("%.200s never printed %q (exited: %t)", p.label, what, p.Exited())
		}
		select {
		case <-p.printed:
		case <-p.done:
			over = true
		case <-limit:
			over = true
		}
	}
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Wait returns when the process has ended by itself.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(2 * Patience):
		p.t.Fatalf("%.200s did not end:\n%s%s", p.label, tail(p.Stdout()), tail(p.Stderr()))
	}
	return Result{p.Stdout(), p.Stderr(), p.command.ProcessState.ExitCode()}
}

// Signal sends a signal to the process.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	Must(p.t, p.command.Process.Signal(signal))
}

// Stop presses Ctrl-C, after which the process must exit with code 0.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(os.Interrupt)
	if code := p.Wait().Code; code != 0 {
		p.t.Fatalf("%.200s exited with code %d after Ctrl-C", p.label, code)
	}
}

// Terminate stops the process as a service manager would, and returns when it has gone. Any goroutine may call it.
func (p *Process) Terminate() {
	_ = p.command.Process.Signal(syscall.SIGTERM) // it may have ended by itself
	select {
	case <-p.done:
	case <-time.After(Patience):
		p.t.Errorf("%.200s ignores TERM", p.label)
	}
}

// Kill ends the process at once, as a crash would, and returns when it has gone.
func (p *Process) Kill() {
	_ = p.command.Process.Kill() // it may have ended by itself
	<-p.done
}

type transcript struct {
	mu    sync.Mutex
	text  strings.Builder
	grown chan<- struct{}
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	select {
	case t.grown <- struct{}{}:
	default:
	}
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
