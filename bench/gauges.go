package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// gauge reads one figure of a process from its folder in /proc.
type gauge func(proc string) (float64, error)

func procDir(p *rig.Process) string { return fmt.Sprint("/proc/", p.Pid()) }

func resident(proc string) (float64, error) { return procBytes(proc+"/status", "VmRSS") }

func peakResident(proc string) (float64, error) { return procBytes(proc+"/status", "VmHWM") }

// received counts the bytes that have reached eth0 of the host on which the process runs.
func received(proc string) (float64, error) { return firstNumber(procField(proc+"/net/dev", "eth0")) }

// cpuSeconds adds up the scheduler's count for each thread, as /proc/PID/stat has only whole ticks.
func cpuSeconds(proc string) (total float64, err error) {
	threads, _ := filepath.Glob(proc + "/task/*/schedstat")
	if len(threads) == 0 {
		return 0, fmt.Errorf("%s has no schedstat", proc)
	}
	for _, thread := range threads {
		text, err := os.ReadFile(thread)
		nanoseconds, err := firstNumber(string(text), err)
		if err != nil {
			return 0, err
		}
		total += nanoseconds / 1e9
	}
	return total, nil
}

func (t *trial) readEach(processes []*rig.Process, read gauge) (values []float64) {
	for _, p := range processes {
		value, err := read(procDir(p))
		rig.Must(t, err)
		values = append(values, value)
	}
	return values
}

// growth returns by how much a counter of each process rose during work.
func (t *trial) growth(processes []*rig.Process, read gauge, work func()) []float64 {
	before := t.readEach(processes, read)
	work()
	after := t.readEach(processes, read)
	for i := range after {
		after[i] -= before[i]
	}
	return after
}

// idleRate returns how fast a counter of each process rises, per second, while it is left alone.
func (t *trial) idleRate(processes []*rig.Process, read gauge) []float64 {
	rates := t.growth(processes, read, func() { t.sleep(idleWindow) })
	for i := range rates {
		rates[i] /= idleWindow.Seconds()
	}
	return rates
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
	kibibytes, err := firstNumber(procField(path, key))
	return kibibytes * 1024, err
}

func firstNumber(text string, err error) (float64, error) {
	if err != nil {
		return 0, err
	}
	first, _, _ := strings.Cut(text, " ")
	return strconv.ParseFloat(first, 64)
}
