//go:build !linux && !darwin

package link

import (
	"io"
	"net"
)

// tuneTCP has no write that cannot block here, so every frame takes the writer's goroutine.
func tuneTCP(conn *net.TCPConn) (io.Reader, tryWriter) { return conn, nil }
