package durable

import (
	"os"
	"syscall"
)

// SyncData flushes a file's content and size, but not its times, which would cost another write.
func SyncData(file *os.File) error {
	for {
		if err := syscall.Fdatasync(int(file.Fd())); err != syscall.EINTR {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}
