package discovery_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// startAvahi runs Avahi on a host, with a message bus of its own. The result starts one of its tools there.
func startAvahi(t *testing.T, host string) func(line ...string) *rig.Process {
	dir := t.TempDir()
	bus := "unix:path=/run/bus-" + host // scripts/lan has a /run of its own
	write := func(name, content string) string {
		rig.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
		return filepath.Join(dir, name)
	}
	start := func(line ...string) *rig.Process {
		command := exec.Command("ip", append([]string{"netns", "exec", host}, line...)...)
		command.Env = append(os.Environ(), "DBUS_SYSTEM_BUS_ADDRESS="+bus)
		return rig.Start(t, line[0], command)
	}
	start("dbus-daemon", "--print-address", "--config-file", write("bus.conf", `<busconfig><listen>`+bus+`</listen>
		<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>
		</busconfig>`)).Expect(bus)
	settings := write("avahi.conf", "[server]\nhost-name=avahi\nallow-interfaces=eth0\n[wide-area]\nenable-wide-area=no\n")
	start("avahi-daemon", "--no-drop-root", "--no-chroot", "--no-rlimits", "--file", settings).ExpectLog("Server startup complete")
	return start
}

func TestMDNSBesideAvahi(t *testing.T) {
	rig.Need(t, "avahi-daemon", "avahi-browse", "avahi-publish", "dbus-daemon", "nft")
	if os.Geteuid() != 0 {
		t.Skip("needs root, to give Avahi its folder")
	}
	if !rig.EnterLAN(t) {
		return
	}
	nft := func(host, script string) string {
		return rig.Output(t, exec.Command("ip", "netns", "exec", host, "nft", script))
	}
	rig.IP(t, "-n h1 address add fd77::1/64 dev eth0 nodad")
	rig.IP(t, "-n h2 address add fd77::2/64 dev eth0 nodad")
	nft("h2", `add table inet t; add chain inet t in { type filter hook prerouting priority 0; }
		add rule inet t in ip saddr 10.77.0.13 udp sport 5353 @th,80,1 1 counter`) // the bit that marks a response
	rig.StartRole(t, "h3", "red", "early", "3")
	rig.Await(t, "two announcements", func() bool { return strings.Contains(nft("h2", "list ruleset"), "packets 2 ") })
	avahi := startAvahi(t, "h2")

	// The first peer's announcements are over, so it must answer a question.
	browser := avahi("avahi-browse", "--parsable", "--resolve", "--no-db-lookup", "_luat._tcp")
	browser.Expect(`;10.77.0.13;3;`)
	browser.Expect(`"id=early"`)
	avahi("avahi-browse", "--parsable", "--all", "--no-db-lookup").Expect(";_luat._tcp;")

	// This one hears no question, so it can only have announced itself.
	nft("h1", "add table inet t; add chain inet t in { type filter hook input priority 0; policy drop; }")
	late := rig.StartRole(t, "h1", "red", "late", "1")
	browser.Expect(";10.77.0.11;1;")
	rig.Await(t, "an IPv6 address", func() bool { return regexp.MustCompile(`=;eth0;IPv6;.*;1;.*id=late`).MatchString(browser.Stdout()) })
	name := strings.Split(browser.NextLine(";10.77.0.11;1;"), ";")[3]
	late.Stop()
	browser.Expect("-;eth0;IPv4;" + name) // long before its records would expire
	browser.Expect("-;eth0;IPv6;" + name)

	// A peer shares the port with Avahi, and reads what Avahi announces.
	rig.StartRole(t, "h2", "red", "beside", "2").Expect("red early 10.77.0.13:3")
	browser.Expect(`"id=beside"`)
	avahi("avahi-publish", "--service", "Stand-in", "_luat._tcp", "9", "id=published", "group=blue")
	rig.StartRole(t, "h3", "-", "all", "0").Expect("blue published 10.77.0.12:9")
}
