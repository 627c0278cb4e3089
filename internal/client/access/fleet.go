package access

import (
	"context"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/vitals"
)

// Fleet is a client of a fleet, and the home that it acts for. It is safe for concurrent use.
type Fleet struct {
	*client.Client
	Home *home.Fleet

	remember func()
}

// ClientConfig returns the settings of a client for the home's fleet.
func (o Options) ClientConfig() (client.Config, *home.Fleet, error) {
	fleet, err := o.Open()
	if err != nil {
		return client.Config{}, nil, err
	}
	revocations, err := fleet.Revocations()
	host, _ := os.Hostname() // it is only a label
	return client.Config{
		Membership: fleet.Membership(), Revocations: revocations, Revoked: SaveRevocations(fleet, o.logger()), Author: host, Stamp: fleet.Stamp,
		Peers: o.Peers, Hints: slices.Concat(fleet.LocalAddrs(), fleet.Addrs()), MDNS: !o.NoMDNS, Relay: o.Relay, Logger: o.logger(),
		ClockSynced: vitals.ClockSynced,
	}, fleet, HomeError(err)
}

// Connect returns once any node of the fleet has answered. No node need run in the home.
func Connect(ctx context.Context, o Options) (*Fleet, error) {
	config, fleet, err := o.ClientConfig()
	if err != nil {
		return nil, err
	}
	connection, err := client.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	return &Fleet{connection, fleet, func() { rememberFrom(ctx, connection, fleet) }}, nil
}

// Close has the home remember the fleet's releases, for `pack`, and leaves the fleet.
func (f *Fleet) Close() {
	f.remember()
	f.Client.Close()
}

// OneNode returns the node that the selectors match, which must be in reach. None means the only node in reach, or else this home's.
func (f *Fleet) OneNode(selectors ...string) (mesh.Member, error) {
	if len(selectors) == 0 {
		return f.single(client.Online(f.Members()), "are in reach", "--node NAME")
	}
	member, err := f.Find(selectors...)
	if err == nil && !member.Online {
		err = fault.Unreachablef("%s is offline", member.Name)
	}
	return member, err
}

// inReach returns those of members that are online, if any is.
func inReach(members []mesh.Member) ([]mesh.Member, error) {
	online := client.Online(members)
	switch {
	case len(online) > 0:
		return online, nil
	case len(members) == 1:
		return nil, fault.Unreachablef("%s is offline", members[0].Name)
	}
	return nil, fault.Unreachablef("all %d nodes that match are offline", len(members))
}

// single returns the only one of members, or else the only one that runs from this home.
func (f *Fleet) single(members []mesh.Member, doing, remedy string) (mesh.Member, error) {
	if len(members) == 1 {
		return members[0], nil
	}
	if here := f.ofThisHome(members); len(here) == 1 {
		return here[0], nil
	}
	var names []string
	for _, member := range members {
		name := member.Name
		if slices.ContainsFunc(members, func(other mesh.Member) bool { return other.Name == name && other.ID != member.ID }) {
			name += " " + member.ID
		}
		names = append(names, name)
	}
	slices.Sort(names)
	if len(names) > 8 {
		names = append(names[:8], "...")
	}
	return mesh.Member{}, fault.Inputf("%d nodes %s (%s); add %s", len(members), doing, strings.Join(names, ", "), remedy)
}

func (f *Fleet) ofThisHome(members []mesh.Member) []mesh.Member {
	local := f.Home.LocalAddrs()
	return slices.DeleteFunc(slices.Clone(members), func(m mesh.Member) bool { return len(m.Addrs) == 0 || !slices.Contains(local, m.Addrs[0]) })
}

// LogQuery picks log entries. Nodes are selectors.
type LogQuery struct {
	Nodes  []string
	App    string
	Since  time.Duration
	Level  string
	Tail   int
	Follow bool
}

// ReadLogs calls each with the fleet's log entries, merged by time.
func (f *Fleet) ReadLogs(ctx context.Context, query LogQuery, each func(logbook.Entry)) error {
	if _, err := logbook.ParseLevel(query.Level); err != nil {
		return fault.Input(err)
	}
	only, err := f.Select(query.Nodes...)
	// A query that follows waits for a known node that is offline.
	if err == nil && len(only) > 0 && !query.Follow {
		only, err = inReach(only)
	}
	if err != nil {
		return err
	}
	wanted := func(m mesh.Member) bool {
		return (len(only) == 0 || client.Matches(m, query.Nodes...)) && (query.App == "" || m.App == query.App)
	}
	f.Logs(ctx, wanted, logbook.Query{Since: query.Since, Level: query.Level, Tail: query.Tail, Follow: query.Follow}, each)
	return nil
}
