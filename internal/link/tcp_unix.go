//go:build linux || darwin

package link

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// kernelBacklog bounds the Bulk bytes that the kernel may hold ahead of an Urgent frame.
const kernelBacklog = 128 << 10

// rawWriter keeps its arguments in fields, so that a write allocates no closure.
type rawWriter struct {
	raw     syscall.RawConn
	write   func(fd uintptr) bool
	data    []byte
	written int
}

func tuneTCP(conn *net.TCPConn) tryWriter {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil
	}
	_ = raw.Control(func(fd uintptr) { // only a refinement, which old kernels lack
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, kernelBacklog)
	})
	w := &rawWriter{raw: raw}
	w.write = func(fd uintptr) bool {
		w.written, _ = syscall.Write(int(fd), w.data)
		return true
	}
	return w
}

// TryWrite leaves errors for the blocking write that follows a short count.
func (w *rawWriter) TryWrite(p []byte) int {
	w.data, w.written = p, 0
	_ = w.raw.Write(w.write)
	w.data = nil
	return max(w.written, 0)
}
