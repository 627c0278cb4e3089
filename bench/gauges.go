package main

import (
	"cmp"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/prometheus/procfs"
)

// gauge reads one figure of a process.
type gauge func(procfs.Proc) (float64, error)

func (g gauge) of(p *rig.Process) (float64, error) {
	proc, err := procfs.NewProc(p.Pid())
	if err != nil {
		return 0, err
	}
	return g(proc)
}

func resident(proc procfs.Proc) (float64, error) {
	status, err := proc.NewStatus()
	return float64(status.VmRSS), err
}

// anonymous leaves out the pages of files, which processes share and the kernel can drop.
func anonymous(proc procfs.Proc) (float64, error) {
	status, err := proc.NewStatus()
	return float64(status.RssAnon + status.RssShmem), err
}

func peakResident(proc procfs.Proc) (float64, error) {
	status, err := proc.NewStatus()
	return float64(status.VmHWM), err
}

// written counts the bytes that the process has sent towards a disk, in whole pages.
func written(proc procfs.Proc) (float64, error) {
	counts, err := proc.IO()
	return float64(counts.WriteBytes), err
}

// received counts the bytes that have reached eth0 of the host on which the process runs.
func received(proc procfs.Proc) (float64, error) {
	devices, err := proc.NetDev()
	return float64(devices["eth0"].RxBytes), err
}

// cpuSeconds adds up the scheduler's count for each thread, as /proc/PID/stat has only whole ticks.
func cpuSeconds(proc procfs.Proc) (total float64, err error) {
	threads, err := procfs.AllThreads(proc.PID)
	for _, thread := range threads {
		counts, unread := thread.Schedstat()
		total, err = total+float64(counts.RunningNanoseconds)/1e9, cmp.Or(err, unread)
	}
	return total, err
}

func (t *trial) readEach(processes []*rig.Process, read gauge) (values []float64) {
	for _, p := range processes {
		value, err := read.of(p)
		rig.Must(t, err)
		if value == 0 {
			t.Fatalf("process %d shows no figure; it may have ended", p.Pid())
		}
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
