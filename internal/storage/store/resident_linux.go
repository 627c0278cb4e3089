package store

import "syscall"

// dropResident unmaps the pages of a read-only file mapping. They stay in the
// kernel's cache, and come back when they are next read.
func dropResident(start uintptr, size int64) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, start, uintptr(size), syscall.MADV_DONTNEED)
}
