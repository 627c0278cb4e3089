package vitals

import "golang.org/x/sys/unix"

// ClockSynced reports whether this machine's clock is known to follow a time server.
func ClockSynced() bool {
	// A seccomp filter, such as systemd's @system-service, may kill a process that calls adjtimex.
	if filtered, err := unix.PrctlRetInt(unix.PR_GET_SECCOMP, 0, 0, 0, 0); err != nil || filtered != 0 {
		return false
	}
	state, err := unix.Adjtimex(new(unix.Timex))
	return err == nil && state != unix.TIME_ERROR
}
