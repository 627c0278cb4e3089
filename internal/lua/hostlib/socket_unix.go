//go:build unix

package hostlib

import (
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// quickWriter returns what writes to w as much as it takes at once. Errors are left for the next Write.
func quickWriter(w io.Writer) func(string) int {
	system, ok := w.(syscall.Conn)
	if !ok {
		return writeNothing
	}
	raw, err := system.SyscallConn()
	if err != nil {
		return writeNothing
	}
	return func(data string) (n int) {
		_ = raw.Write(func(fd uintptr) bool {
			n, _ = syscall.Write(int(fd), unsafe.Slice(unsafe.StringData(data), len(data)))
			return true
		})
		return max(n, 0)
	}
}

// control calls use with the descriptor of c, unless c is closed.
func control(c syscall.Conn, use func(fd int)) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { use(int(fd)) })
	}
}

// restrictUDP takes back what a new socket may do unasked: send broadcasts, and hear the groups of other sockets.
func restrictUDP(conn *net.UDPConn, broadcast bool) {
	control(conn, func(fd int) {
		if !broadcast {
			_ = syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_BROADCAST, 0)
		}
		hearOwnGroupsOnly(fd)
	})
}

// hasRoom reports whether a send would return at once, as it also does with an error.
func hasRoom(conn *net.UDPConn) bool {
	room := true
	control(conn, func(fd int) {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, 0)
		room = ready != 0
	})
	return room
}
