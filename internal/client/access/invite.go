package access

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/net/relay"
	"github.com/luat-go/luat-go/internal/trust"
)

// Invite signs a membership for a member, or for a publisher, with the addresses by which to find the fleet.
// An empty name is numbered. If the home has no fleet, it makes one.
func Invite(o Options, name string, publisher bool) (*trust.Membership, error) {
	if name != "" {
		if err := trust.CheckName("invite", name); err != nil {
			return nil, fault.Input(err)
		}
	}
	fleet, err := o.OpenOrCreate()
	if err != nil {
		return nil, err
	}
	role := trust.Member
	if publisher {
		role = trust.Publisher
	}
	own := fleet.LocalAddrs()
	if len(own) == 0 {
		own = mesh.DefaultAddrs()
	}
	addrs := slices.Concat(o.Peers, own, fleet.Addrs())
	if o.Relay != "" {
		public, err := relay.Public(o.Relay)
		if err != nil {
			return nil, fault.Input(err)
		}
		addrs = slices.Insert(addrs, 0, public)
	}
	invite, err := fleet.Invite(name, role, tokenAddrs(addrs))
	return invite, HomeError(err)
}

// tokenAddrs keeps a token short: the first few addresses, and every relay.
func tokenAddrs(addrs []string) (kept []string) {
	for _, addr := range addrs {
		if !slices.Contains(kept, addr) && (len(kept) < 6 || strings.Contains(addr, "://")) {
			kept = append(kept, addr)
		}
	}
	return kept
}

// Revoke cuts off every node that joined by the invite with that name. With nobody in reach it gives
// fault.ErrUnreachable, but the home keeps the revocation, and its own nodes and commands honour it.
func Revoke(ctx context.Context, o Options, name string) (reviewed []client.Reviewed, err error) {
	fleet, err := o.Open()
	if err != nil {
		return nil, err
	}
	owner, err := fleet.Owner()
	if err != nil {
		return nil, HomeError(err)
	}
	grants, err := fleet.GrantIDs(name)
	if err != nil {
		return nil, HomeError(err)
	}
	connection, err := Connect(ctx, o)
	if err == nil {
		defer connection.Close()
		err = connection.Revoke(ctx, owner, grants)
	}
	if err == nil {
		if reviewed, err = connection.Review(ctx); err != nil {
			err = fmt.Errorf("%s is revoked, but what it has set is not signed again; run the command again: %w", name, err)
		}
		return reviewed, err
	}
	if !errors.Is(err, fault.ErrUnreachable) {
		return nil, err
	}
	revocations, saveErr := fleet.Revocations()
	if saveErr == nil && slices.ContainsFunc(grants, func(id string) bool { return !revocations.Has(id) }) {
		saveErr = fleet.SaveRevocations(owner.Revoke(revocations, grants...))
	}
	if saveErr != nil {
		return nil, saveErr
	}
	return nil, fault.Unreachablef("%s is revoked on this machine only; run the command again when a node is in reach: %w", name, err)
}
