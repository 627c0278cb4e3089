//go:build !unix

package hostlib

import (
	"io"
	"net"
)

func quickWriter(io.Writer) func(string) int { return writeNothing }

func restrictUDP(*net.UDPConn, bool) {}

func watchSilence(net.Conn) {}

func hasRoom(*net.UDPConn) bool { return true }
