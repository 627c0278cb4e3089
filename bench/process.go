package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const lineLimit = time.Minute

// process is a program that runs until its trial ends, at the latest.
type process struct {
	name  string
	pid   int
	stdin io.WriteCloser
	lines chan string // closed once it has ended
	log   string      // the file that takes its standard error
	done  chan struct{}
	err   error // set before done closes
}

func (t *trial) spawn(name string, env []string, argv ...string) (*process, error) {
	cmd := command(t.ctx, argv[0], argv[1:]...)
	p := &process{name: name, lines: make(chan string, 1024), log: filepath.Join(t.dir, name+".log"), done: make(chan struct{})}
	log, err := os.Create(p.log)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Dir, cmd.Env, cmd.Stderr = t.dir, append(os.Environ(), env...), log
	if p.stdin, err = cmd.StdinPipe(); err != nil {
		return nil, err
	}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.pid = cmd.Process.Pid
	go func() {
		for scanner := bufio.NewScanner(stdout); scanner.Scan(); {
			select {
			case p.lines <- scanner.Text():
			default: // nobody reads them, which must not stall the process
			}
		}
		p.err = cmd.Wait()
		close(p.done)
		close(p.lines)
	}()
	t.cleanups = append(t.cleanups, func() { <-p.done })
	return p, nil
}

// await returns the next line of standard output that is wanted.
func (p *process) await(wanted func(string) bool) (string, error) {
	var skipped strings.Builder
	for limit := time.After(lineLimit); ; {
		select {
		case line, open := <-p.lines:
			if !open {
				return "", fmt.Errorf("%w%s", p.failure("ended"), tail(skipped.String()))
			}
			if wanted(line) {
				return line, nil
			}
			skipped.WriteString(line + "\n")
		case <-limit:
			return "", fmt.Errorf("%w%s", p.failure("gave no answer"), tail(skipped.String()))
		}
	}
}

func (p *process) awaitReady() error {
	_, err := p.await(func(line string) bool { return line == "ready" })
	return err
}

func (p *process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

func (p *process) failure(what string) error {
	log, _ := os.ReadFile(p.log) // it only adds detail
	if p.ended() && p.err != nil {
		what += " (" + p.err.Error() + ")"
	}
	return fmt.Errorf("%s %s%s", p.name, what, tail(string(log)))
}

// interrupt stops a node cleanly, as Ctrl-C does.
func (p *process) interrupt(ctx context.Context) error {
	found, err := os.FindProcess(p.pid)
	if err != nil {
		return err
	}
	defer found.Release() //nolint:errcheck // it only frees a handle
	if p.ended() {
		return p.failure("ended")
	}
	if err := found.Signal(os.Interrupt); err != nil {
		return err
	}
	select {
	case <-p.done:
		return ctx.Err()
	case <-time.After(lineLimit):
		return p.failure("did not stop")
	}
}

func (p *process) proc(file string) string { return fmt.Sprintf("/proc/%d/%s", p.pid, file) }

func (p *process) resident() (float64, error) { return procBytes(p.proc("status"), "VmRSS") }

func (p *process) peakResident() (float64, error) { return procBytes(p.proc("status"), "VmHWM") }

// cpuSeconds adds up the scheduler's count for each thread, as /proc/PID/stat has only whole ticks.
func (p *process) cpuSeconds() (float64, error) {
	threads, _ := filepath.Glob(p.proc("task/*/schedstat"))
	if len(threads) == 0 {
		return 0, p.failure("has no schedstat in /proc")
	}
	var total float64
	for _, thread := range threads {
		text, err := os.ReadFile(thread)
		if err != nil {
			return 0, err
		}
		var nanoseconds float64
		if _, err := fmt.Sscan(string(text), &nanoseconds); err != nil {
			return 0, fmt.Errorf("%s: %w", thread, err)
		}
		total += nanoseconds / 1e9
	}
	return total, nil
}

// received counts the bytes that have reached eth0 of the host on which the process runs.
func (p *process) received() (float64, error) {
	counters, err := procField(p.proc("net/dev"), "eth0")
	if err != nil {
		return 0, err
	}
	first, _, _ := strings.Cut(counters, " ")
	return strconv.ParseFloat(first, 64)
}

// gauge reads one figure of a process.
type gauge func(*process) (float64, error)

func readEach(processes []*process, read gauge) (values []float64, err error) {
	values = make([]float64, len(processes))
	for i, p := range processes {
		if values[i], err = read(p); err != nil {
			return nil, err
		}
	}
	return values, nil
}

// growth returns by how much a counter of each process rose during work.
func growth(processes []*process, read gauge, work func() error) ([]float64, error) {
	before, err := readEach(processes, read)
	if err != nil {
		return nil, err
	}
	if err := work(); err != nil {
		return nil, err
	}
	after, err := readEach(processes, read)
	for i := range after {
		after[i] -= before[i]
	}
	return after, err
}

// idleRate returns how fast a counter of each process rises, per second, while it is left alone.
func (t *trial) idleRate(processes []*process, read gauge, window time.Duration) ([]float64, error) {
	rates, err := growth(processes, read, func() error { t.sleep(window); return t.ctx.Err() })
	for i := range rates {
		rates[i] /= window.Seconds()
	}
	return rates, err
}

func procField(path, key string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	for line := range strings.Lines(string(text)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == key {
			return strings.TrimSpace(value), nil
		}
	}
	return "", fmt.Errorf("%s has no %s", path, key)
}

func procBytes(path, key string) (float64, error) {
	value, err := procField(path, key)
	if err != nil {
		return 0, err
	}
	kibibytes, err := strconv.ParseFloat(strings.TrimSuffix(value, " kB"), 64)
	return kibibytes * 1024, err
}
