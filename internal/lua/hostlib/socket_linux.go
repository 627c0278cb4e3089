package hostlib

import (
	"net"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"golang.org/x/sys/unix"
)

// hearOwnGroupsOnly ignores errors, since a socket has only one of the two options.
func hearOwnGroupsOnly(fd int) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
}

// watchSilence has a connection time out if it sends its bytes again and again to a peer that has long been silent.
// TCP then sends no keep-alive, and tries for a quarter of an hour. A TCP_USER_TIMEOUT that was
// always set would also drop a peer that is there and takes nothing, such as a printer without paper.
func watchSilence(conn net.Conn) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return
	}
	clock.System{}.AfterFunc(quietTime, func() {
		control(tcp, func(fd int) {
			timeout := 0
			if info, err := unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO); err == nil &&
				info.Retransmits > 0 && time.Duration(info.Last_ack_recv)*time.Millisecond > answerTime {
				timeout = int((quietTime + answerTime).Milliseconds())
			}
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, timeout)
			watchSilence(conn)
		})
	})
}
