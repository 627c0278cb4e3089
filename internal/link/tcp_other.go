//go:build !linux && !darwin

package link

import "net"

// tuneTCP has no write that cannot block here, so every frame takes the writer's goroutine.
func tuneTCP(*net.TCPConn) tryWriter { return nil }
