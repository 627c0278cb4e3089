//go:build !linux

package vitals

// ClockSynced reports whether this machine's clock is known to follow a time server.
func ClockSynced() bool { return false }
