package metrics

import (
	"os"
	"runtime/metrics"

	"github.com/shirou/gopsutil/v4/process"
)

// addProcess adds the figures of this process, under the names that Prometheus's own clients use. It leaves out what the system cannot tell.
func (p *page) addProcess() {
	for _, m := range []struct{ name, source, help string }{
		{"go_goroutines", "/sched/goroutines:goroutines", "Goroutines that exist."},
		{"go_memstats_heap_alloc_bytes", "/memory/classes/heap/objects:bytes", "What objects take of the heap, unswept ones included."},
		{"go_memstats_next_gc_bytes", "/gc/heap/goal:bytes", "The size of the heap at which Go collects."},
		{"go_memstats_sys_bytes", "/memory/classes/total:bytes", "The memory that Go has mapped."},
	} {
		sample := []metrics.Sample{{Name: m.source}}
		metrics.Read(sample)
		p.add(m.name, m.help, float64(sample[0].Value.Uint64()), nil)
	}
	self := &process.Process{Pid: int32(os.Getpid())}
	if times, err := self.Times(); err == nil {
		p.add("process_cpu_seconds_total", "User and system CPU time.", times.User+times.System, nil)
	}
	if memory, err := self.MemoryInfo(); err == nil {
		p.add("process_resident_memory_bytes", "Resident memory.", float64(memory.RSS), nil)
	}
	if count, err := self.NumFDs(); err == nil {
		p.add("process_open_fds", "Open descriptors.", float64(count), nil)
	}
	if millis, err := self.CreateTime(); err == nil {
		p.add("process_start_time_seconds", "The Unix time at which the process started.", float64(millis)/1000, nil)
	}
}
