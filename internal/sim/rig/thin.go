package rig

import "time"

// ThinLink describes a slow connection. Each figure holds for each direction.
type ThinLink struct {
	// Rate is in bits a second.
	Rate  int
	Delay time.Duration
	// Loss is the share of frames that are dropped at random.
	Loss float64
	// Buffer is the longest wait in its queue. A frame that would wait longer is dropped.
	Buffer time.Duration
}
