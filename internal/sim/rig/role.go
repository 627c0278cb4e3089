package rig

import (
	"os"
	"os/exec"
	"strings"
)

const roleVariable = "LUAT_TEST_ROLE"

// StartRole runs the test binary on a host of the private LAN, such as "h1", until the test ends.
// It is for tests of a package, which need no whole node.
func StartRole(t T, host string, role ...string) *Process {
	t.Helper()
	command := exec.Command("ip", "netns", "exec", host, os.Args[0])
	command.Env = append(os.Environ(), roleVariable+"="+strings.Join(role, " "))
	return Start(t, role[0]+" on "+host, command)
}

// Role returns what StartRole gave to this process, or nothing. TestMain should play the role instead of the tests.
func Role() []string { return strings.Fields(os.Getenv(roleVariable)) }

// IP runs the ip command at the switch of the private LAN.
func IP(t T, arguments string) {
	t.Helper()
	needLAN(t)
	Output(t, exec.Command("ip", strings.Fields(arguments)...))
}
