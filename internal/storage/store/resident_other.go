//go:build !linux

package store

// dropResident leaves the mapped pages for the system to reclaim.
func dropResident(uintptr, int64) {}
