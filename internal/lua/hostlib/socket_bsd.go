//go:build unix && !linux

package hostlib

import "net"

// hearOwnGroupsOnly has nothing to do: only Linux gives a socket the groups of others.
func hearOwnGroupsOnly(int) {}

func watchSilence(net.Conn) {}
