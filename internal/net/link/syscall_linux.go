package link

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// A socket's calls never block, so the scheduler is not told of them. Telling it
// wakes its monitor thread, which in an idle process costs more than the frame.

func readNow(fd uintptr, p []byte) (int, error)  { return rawCall(unix.SYS_READ, fd, p) }
func writeNow(fd uintptr, p []byte) (int, error) { return rawCall(unix.SYS_WRITE, fd, p) }

func rawCall(trap, fd uintptr, p []byte) (int, error) {
	count, _, errno := unix.RawSyscall(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	if errno != 0 {
		return 0, errno
	}
	return int(count), nil
}
