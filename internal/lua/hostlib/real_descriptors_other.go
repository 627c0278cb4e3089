//go:build !unix

package hostlib

import "math"

// Descriptors implements Machine. Windows sets no limit that a process could reach.
func (realDescriptors) Descriptors() (limit, open int) { return math.MaxInt32, 0 }
