package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/luart"
)

// onLAN runs a workload in a second bench inside scripts/lan, whose end takes all of its processes along.
func (t *trial) onLAN(w workload) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := command(t.ctx, filepath.Join(t.root, "scripts", "lan"), self,
		"-inside", filepath.Join(t.dir, "lan"), "-only", w.name, "-binary", t.binary, "-rounds", strconv.Itoa(t.rounds))
	cmd.Env = append(os.Environ(), fmt.Sprint("LAN_HOSTS=", w.hosts))
	cmd.Stderr = os.Stderr
	text, err := cmd.Output()
	// A workload that fails still gives the rows that it has.
	if malformed := json.Unmarshal(text, &t.rows); err == nil {
		return malformed
	}
	return fmt.Errorf("scripts/lan: %w; the cause is on standard error", err)
}

func runInside(ctx context.Context, o options, w workload) error {
	// The workloads change addresses and send mDNS, which must never happen on a real network.
	if _, err := os.Stat("/run/netns/h1"); err != nil || os.Getppid() != 1 {
		return errors.New("-inside works only under scripts/lan; use -only")
	}
	rows, err := tools{binary: o.binary, rounds: o.rounds}.try(ctx, o.inside, w.run)
	return errors.Join(err, json.NewEncoder(os.Stdout).Encode(rows))
}

func hostName(i int) string { return fmt.Sprint("h", i+1) }

func hostAddress(i int) string { return fmt.Sprint("10.77.0.", 11+i) }

func onHost(i int) []string { return []string{"ip", "netns", "exec", hostName(i)} }

// startLANFleet runs a node on each host, so that a host's counters are its node's. The publisher sits on the bridge.
func (t *trial) startLANFleet(size int) (*fleet, error) {
	if _, err := output(command(t.ctx, "ip", "address", "add", "10.77.0.1/24", "dev", "br0")); err != nil {
		return nil, err
	}
	// All namespaces share one ARP cache of about 1,000 entries, which real hosts do not. Fixed entries are exempt.
	mac := func(i int) string { return fmt.Sprintf("02:00:00:00:00:%02x", i+1) }
	var neighbours strings.Builder
	for i := range size {
		fmt.Fprintf(&neighbours, "neighbour replace %s lladdr %s dev eth0 nud permanent\n", hostAddress(i), mac(i))
	}
	for i := range size {
		cmd := command(t.ctx, "ip", "-n", hostName(i), "-batch", "-")
		cmd.Stdin = strings.NewReader("link set eth0 address " + mac(i) + "\n" + neighbours.String())
		if _, err := output(cmd); err != nil {
			return nil, err
		}
	}
	t.bridged = true
	return t.startFleet(size, false)
}

func discovery(t *trial) error {
	a, err := t.newApp(false)
	if err != nil {
		return err
	}
	// A token from before the first node ran cannot hold that node's address, so only mDNS leads there.
	invitation, err := luart.Invite(luart.Access{Home: t.home("owner")}, "", false)
	if err != nil {
		return err
	}
	run := func(host int, name, token string, args ...string) (*process, error) {
		argv := append(onHost(host), t.binary, "run", "--home", t.home(name), "--name", name, readyFlag)
		node, err := t.spawn(name, []string{"LUAT_TOKEN=" + token}, append(argv, args...)...)
		if err != nil {
			return nil, err
		}
		return node, node.awaitReady()
	}
	if _, err := run(0, "owner", "", a.entry()); err != nil {
		return err
	}
	t.sleep(linkTime)
	newcomers := 0
	return t.compare(row{Name: "a new node starts, finds the fleet by mDNS and runs its app", Unit: seconds, Limit: 1}, func() (float64, error) {
		newcomers++
		began := time.Now()
		node, err := run(1, nodeName(newcomers), invitation.Token)
		if err != nil {
			return 0, err
		}
		took := time.Since(began).Seconds()
		return took, node.interrupt(t.ctx)
	}, nil)
}
