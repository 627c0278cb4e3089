package hostlib

import (
	"net"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Address returns v as host:port, and whether it is that or a bare port, which means loopback.
func Address(v lua.LValue) (string, bool) {
	text, _ := luavm.ExactText(v)
	if !strings.Contains(text, ":") {
		text = "127.0.0.1:" + text
	}
	host, port, err := net.SplitHostPort(text)
	number, portErr := strconv.ParseUint(port, 10, 16)
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), err == nil && portErr == nil
}

// PortOf returns the port of host:port.
func PortOf(address string) int {
	port, _ := strconv.Atoi(address[strings.LastIndexByte(address, ':')+1:])
	return port
}

// PortName names the port of an address as a Lease occupies it.
func PortName(network, address string) string { return network + " " + strconv.Itoa(PortOf(address)) }
