// Package vitals reads a machine's health, and says what in it needs attention.
package vitals

import (
	"io/fs"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/shirou/gopsutil/v4/disk"
	"github.com/shirou/gopsutil/v4/host"
	"github.com/shirou/gopsutil/v4/process"
)

// Machine is one reading of a machine. What the machine cannot tell is zero or nil.
type Machine struct {
	// Uptime is the seconds since the machine booted.
	Uptime uint64 `json:"uptime,omitempty" msgpack:"Uptime,omitempty"`
	// Memory is the resident bytes of the node's process.
	Memory uint64 `json:"memory,omitempty" msgpack:"Memory,omitempty"`
	// DiskFree and DiskSize are in bytes, and leave out what the home's file system reserves for root.
	DiskFree *uint64 `json:"disk_free,omitempty" msgpack:"DiskFree,omitempty"`
	DiskSize uint64  `json:"disk_size,omitempty" msgpack:"DiskSize,omitempty"`
	// ClockOffset is how many seconds the clock is ahead of the asker's, who works it out from Date.
	ClockOffset *float64 `json:"clock_offset,omitempty" msgpack:"-"`
	// ClockSynced is set if the clock is known to follow a time server.
	ClockSynced bool `json:"clock_synced,omitempty" msgpack:"ClockSynced,omitempty"`
	// Temperature is the hottest thermal zone's, in degrees Celsius.
	Temperature *float64 `json:"temperature,omitempty" msgpack:"Temperature,omitempty"`
	// Date is what the machine's clock said as the reading was passed on.
	Date time.Time `json:"-" msgpack:"Date,omitempty"`
}

// Sample is an earlier reading.
type Sample struct {
	// Age is how long before the request it was taken. The asker works out At, by its own clock.
	Age     time.Duration `json:"-" msgpack:"Age"`
	At      time.Time     `json:"at" msgpack:"-"`
	Machine `msgpack:",inline"`
}

// Read returns the vitals of this machine and process, and of the disk that holds dir. It leaves out Date.
func Read(dir string) Machine {
	m := Machine{ClockSynced: ClockSynced(), Temperature: hottest(os.DirFS("/sys/class/thermal"))}
	if uptime, err := host.Uptime(); err == nil {
		m.Uptime = uptime
	}
	if memory, err := (&process.Process{Pid: int32(os.Getpid())}).MemoryInfo(); err == nil {
		m.Memory = memory.RSS
	}
	if usage, err := disk.Usage(dir); err == nil && usage.Total > 0 {
		m.DiskFree, m.DiskSize = new(usage.Free), usage.Used+usage.Free
	}
	return m
}

// A zone without a working sensor gives a value outside these, in thousandths of a degree.
const coldestReal, hottestReal = -60_000, 125_000

// hottest reads Linux's thermal zones. gopsutil prefers hwmon, where a reading can wake a disk.
func hottest(thermal fs.FS) (degrees *float64) {
	zones, _ := fs.Glob(thermal, "thermal_zone*/temp") // the pattern is valid
	for _, zone := range zones {
		text, _ := fs.ReadFile(thermal, zone) // a zone that is switched off fails, and gives no number
		milli, err := strconv.Atoi(strings.TrimSpace(string(text)))
		if err != nil || milli < coldestReal || milli > hottestReal {
			continue
		}
		if value := float64(milli/100) / 10; degrees == nil || value > *degrees {
			degrees = &value
		}
	}
	return degrees
}
