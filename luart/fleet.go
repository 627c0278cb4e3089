package luart

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/trust"
)

type (
	// NodeStatus describes one node. Its State is waiting, running, updating, failed or offline.
	NodeStatus = protocol.Status
	// Finding is one thing that Diagnose saw.
	Finding = mesh.Finding
)

// Access says which fleet to reach, and how. Every field may be left zero; they mean what they do in Config.
type Access struct {
	Home, Fleet string
	Peers       []string
	NoMDNS      bool
	Relay       string
	Logger      *slog.Logger
}

func (a Access) logger() *slog.Logger { return cmp.Or(a.Logger, slog.New(slog.DiscardHandler)) }

func (a Access) fleet() (*home.Fleet, error) {
	fleet, err := chooseFleet(Config{Home: a.Home, Fleet: a.Fleet}, false, a.logger())
	return fleet, homeError(err)
}

func (a Access) settings() (client.Config, *home.Fleet, error) {
	fleet, err := a.fleet()
	if err != nil {
		return client.Config{}, nil, err
	}
	revocations, err := fleet.Revocations()
	host, _ := os.Hostname() // it is only a label
	return client.Config{
		Membership: fleet.Membership(), Revocations: revocations, Author: host,
		Revoked: func(revocations trust.Revocations) {
			if err := fleet.SaveRevocations(revocations); err != nil {
				a.logger().Warn("could not save the revocations in the home", "error", err)
			}
		},
		Peers: a.Peers, Hints: slices.Concat(fleet.LocalAddrs(), fleet.Addrs()), MDNS: !a.NoMDNS, Relay: a.Relay, Logger: a.logger(),
	}, fleet, homeError(err)
}

// Fleet is a connection to a fleet, which no node lists. It is safe for concurrent use.
type Fleet struct {
	console *client.Client
	home    *home.Fleet
}

// Connect returns once any node of the fleet has answered. No node need run in the home.
func Connect(ctx context.Context, access Access) (*Fleet, error) {
	settings, fleet, err := access.settings()
	if err != nil {
		return nil, err
	}
	console, err := client.Connect(ctx, settings)
	if err != nil {
		return nil, err
	}
	return &Fleet{console, fleet}, nil
}

// Diagnose tries every way of reaching the fleet, and says what it found. It takes a few seconds.
func Diagnose(ctx context.Context, access Access) ([]Finding, error) {
	settings, _, err := access.settings()
	if err != nil {
		return nil, err
	}
	return client.Diagnose(ctx, settings), nil
}

// Info describes this machine's part in the fleet.
func (f *Fleet) Info() FleetInfo { return describeFleet(f.home, false) }

// Close ends the connection.
func (f *Fleet) Close() { f.console.Close() }

// Status describes every known node, by name.
func (f *Fleet) Status(ctx context.Context) []NodeStatus { return f.console.Status(ctx) }

// Watch calls each with what Status returns, now and after every change, until ctx ends.
func (f *Fleet) Watch(ctx context.Context, each func([]NodeStatus)) { f.console.Watch(ctx, each) }

// Forget drops a node that is gone for good, by name or id, and what other nodes have queued for it.
func (f *Fleet) Forget(ctx context.Context, node string) error {
	return f.console.Forget(ctx, node)
}

// Receivers picks the nodes for a call. The zero value means the one node that has the export, or else this home's.
type Receivers struct {
	// Node is a name or an id.
	Node string
	// All means every node in reach that has the export.
	All bool
	// App leaves out the nodes of other apps.
	App string
}

// Answer is one node's answer to a call. A call that failed has an *actor.Error in Err.
type Answer struct {
	ID, Node string
	// Result is the first result.
	Result json.RawMessage
	Err    error
}

// Call sends an unversioned call, as "export.method", and returns an answer for each receiver, by name.
func (f *Fleet) Call(ctx context.Context, to Receivers, target string, args ...any) ([]Answer, error) {
	export, method, values, err := prepareCall(target, args)
	if err != nil {
		return nil, err
	}
	members, err := f.receivers(ctx, to, export)
	if err != nil {
		return nil, err
	}
	answers := make([]Answer, len(members))
	var calls sync.WaitGroup
	for i, member := range members {
		calls.Go(func() {
			result, err := f.console.Call(ctx, member.ID, export, method, values)
			answers[i] = Answer{member.ID, member.Name, result, err}
		})
	}
	calls.Wait()
	slices.SortStableFunc(answers, func(a, b Answer) int { return cmp.Compare(a.Node, b.Node) })
	return answers, nil
}

func (f *Fleet) receivers(ctx context.Context, to Receivers, export string) ([]mesh.Member, error) {
	if to.Node != "" {
		member, err := f.reachable(to.Node)
		if err == nil && to.All {
			err = fault.Inputf("choose one node or all, not both")
		}
		return []mesh.Member{member}, err
	}
	members := client.Online(f.console.Members())
	ofAnotherApp := func(m mesh.Member) bool { return to.App != "" && m.App != to.App }
	unfit := func(m mesh.Member) bool { return ofAnotherApp(m) || !slices.Contains(m.Exports, export) }
	// Word of a new export takes a moment to spread, so a node is asked before it is left out.
	if to.All || !slices.ContainsFunc(members, func(m mesh.Member) bool { return !unfit(m) }) {
		f.console.Refresh(ctx, members, unfit)
	}
	members = slices.DeleteFunc(members, ofAnotherApp)
	offering := slices.DeleteFunc(slices.Clone(members), unfit)
	switch {
	case len(members) == 0:
		return nil, fault.Unreachablef("no node of the app %q is in reach", to.App)
	case len(offering) == 0 && len(members) == 1:
		// It may be starting, and otherwise it can best say what is wrong.
		return members, nil
	case len(offering) == 0:
		var exports []string
		for _, member := range members {
			exports = append(exports, member.Exports...)
		}
		slices.Sort(exports)
		return nil, &actor.Error{Kind: actor.NoReceiver, Message: fmt.Sprintf("no node in reach exports %q%s", export, nearest.Hint(export, slices.Compact(exports)))}
	case to.All:
		return offering, nil
	}
	return f.single(offering, "export "+strconv.Quote(export), "--node NAME or --all")
}

// single returns the only one of members, or else the only one that runs from this home.
func (f *Fleet) single(members []mesh.Member, doing, remedy string) ([]mesh.Member, error) {
	if len(members) == 1 {
		return members, nil
	}
	if here := f.ofThisHome(members); len(here) == 1 {
		return here, nil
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
	return nil, fault.Inputf("%d nodes %s (%s); add %s", len(members), doing, strings.Join(names, ", "), remedy)
}

func (f *Fleet) ofThisHome(members []mesh.Member) []mesh.Member {
	local := f.home.LocalAddrs()
	return slices.DeleteFunc(slices.Clone(members), func(m mesh.Member) bool { return len(m.Addrs) == 0 || !slices.Contains(local, m.Addrs[0]) })
}

func (f *Fleet) reachable(node string) (mesh.Member, error) {
	member, err := f.console.Find(node)
	if err == nil && !member.Online {
		err = fault.Unreachablef("%s is offline", member.Name)
	}
	return member, err
}
