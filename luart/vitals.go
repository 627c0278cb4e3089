package luart

import "github.com/luat-go/luat-go/internal/vitals"

// Runtime names the luat-go that a node runs, and its platform in Go's words.
type Runtime struct {
	Version string `json:"version"`
	OS      string `json:"os"`
	Arch    string `json:"arch"`
}

// Machine holds a node's vitals, as they were up to 10 s ago. What its machine cannot tell is zero or nil.
type Machine struct {
	// Uptime is the seconds since the machine booted, and Memory the resident bytes of the node's process.
	Uptime uint64 `json:"uptime,omitempty"`
	Memory uint64 `json:"memory,omitempty"`
	// DiskFree and DiskSize are in bytes, on the disk of the node's home.
	DiskFree *uint64 `json:"disk_free,omitempty"`
	DiskSize uint64  `json:"disk_size,omitempty"`
	// ClockOffset is how many seconds its clock is ahead of this machine's. Only [Fleet.Status] sets it.
	ClockOffset *float64 `json:"clock_offset,omitempty"`
	// ClockSynced is set if its clock is known to follow a time server.
	ClockSynced bool `json:"clock_synced,omitempty"`
	// Temperature is the hottest thermal zone's, in degrees Celsius.
	Temperature *float64 `json:"temperature,omitempty"`
}

// Warning names a nearly full disk, a wrong clock or a hot machine, and says what to do.
type Warning struct {
	// Kind is disk, clock or temperature.
	Kind   string `json:"kind"`
	What   string `json:"what"`
	Advice string `json:"advice"`
}

func machine(m *vitals.Machine) Machine {
	if m == nil {
		return Machine{}
	}
	return Machine{m.Uptime, m.Memory, m.DiskFree, m.DiskSize, m.ClockOffset, m.ClockSynced, m.Temperature}
}

func warnings(found []vitals.Warning) (list []Warning) {
	for _, w := range found {
		list = append(list, Warning{string(w.Kind), w.What, w.Advice})
	}
	return list
}
