//go:build linux || darwin

package link

import (
	"io"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// kernelBacklog bounds the Bulk bytes that the kernel may hold ahead of an Urgent frame.
const kernelBacklog = 128 << 10

// rawTCP reads and writes a connection's descriptor itself.
type rawTCP struct {
	raw         syscall.RawConn
	read, write attempt
}

// attempt keeps a system call's arguments and results in fields, so that it allocates no closure.
type attempt struct {
	run   func(fd uintptr) (over bool)
	data  []byte
	count int
	err   error
}

func tuneTCP(conn *net.TCPConn) (io.Reader, tryWriter) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return conn, nil
	}
	_ = raw.Control(func(fd uintptr) { // only a refinement, which old kernels lack
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, kernelBacklog)
	})
	t := &rawTCP{raw: raw}
	t.read.run = func(fd uintptr) bool {
		for {
			t.read.count, t.read.err = readNow(fd, t.read.data)
			if t.read.err != unix.EINTR { //nolint:errorlint // a bare Errno
				return t.read.err != unix.EAGAIN //nolint:errorlint // a bare Errno
			}
		}
	}
	t.write.run = func(fd uintptr) bool {
		t.write.count, _ = writeNow(fd, t.write.data)
		return true
	}
	return t, t
}

func (t *rawTCP) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	t.read.data = p
	err := t.raw.Read(t.read.run)
	t.read.data = nil
	switch {
	case err != nil:
		return 0, err
	case t.read.err != nil:
		return 0, &net.OpError{Op: "read", Net: "tcp", Err: os.NewSyscallError("read", t.read.err)}
	case t.read.count == 0:
		return 0, io.EOF
	}
	return t.read.count, nil
}

// TryWrite leaves errors for the blocking write that follows a short count.
func (t *rawTCP) TryWrite(p []byte) int {
	t.write.data, t.write.count = p, 0
	_ = t.raw.Write(t.write.run)
	t.write.data = nil
	return max(t.write.count, 0)
}
