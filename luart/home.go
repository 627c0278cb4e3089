package luart

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/net/relay"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/trust"
)

// TrustNotice is what whoever joins a fleet should be told.
const TrustNotice = "code that its publishers sign will run on this machine with this user's rights"

// FleetInfo describes a home's part in a fleet.
type FleetInfo struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Role is owner, publisher or member.
	Role string `json:"role"`
	// Current marks the fleet that is used when none is named.
	Current bool `json:"current"`
}

func describeFleet(fleet *home.Fleet, current bool) FleetInfo {
	info := FleetInfo{ID: fleet.ID(), Name: fleet.Name(), Role: fleet.Membership().Grant.Role.String(), Current: current}
	if _, err := fleet.Owner(); err == nil {
		info.Role = "owner"
	}
	return info
}

// homeError marks what the user can mend by other input, which is all but a failing disk.
func homeError(err error) error {
	if _, ofDisk := errors.AsType[syscall.Errno](err); ofDisk && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.ENOTDIR) {
		return err
	}
	return fault.Input(err)
}

func changeFleet(dir string, change func(*home.Home) (*home.Fleet, error)) (FleetInfo, error) {
	h, err := home.Open(dir)
	if err != nil {
		return FleetInfo{}, homeError(err)
	}
	fleet, err := change(h)
	if err != nil {
		return FleetInfo{}, homeError(err)
	}
	return describeFleet(fleet, true), nil
}

// HomeDir returns the absolute path of the home that dir stands for, which may be empty. It creates nothing.
func HomeDir(dir string) (string, error) {
	h, err := home.Open(dir)
	if err != nil {
		return "", homeError(err)
	}
	return h.Dir(), nil
}

// Fleets lists the fleets of a home. The error tells of any that cannot be read.
func Fleets(dir string) ([]FleetInfo, error) {
	h, err := home.Open(dir)
	if err != nil {
		return nil, homeError(err)
	}
	fleets, err := h.Fleets()
	current, _ := h.Fleet("") // err has the cause
	list := make([]FleetInfo, len(fleets))
	for i, fleet := range fleets {
		list[i] = describeFleet(fleet, current != nil && fleet.ID() == current.ID())
	}
	return list, homeError(err)
}

// NewFleet makes a fleet that the home owns, and makes it current. The default name is the host's.
func NewFleet(dir, name string) (FleetInfo, error) {
	return changeFleet(dir, func(h *home.Home) (*home.Fleet, error) { return h.NewFleet(name) })
}

// UseFleet makes the fleet with that name or id the home's current one.
func UseFleet(dir, nameOrID string) (FleetInfo, error) {
	return changeFleet(dir, func(h *home.Home) (*home.Fleet, error) { return h.Use(nameOrID) })
}

// Join makes a home part of the token's fleet, and makes that fleet current. It needs no network.
// The home takes the token's role, unless it owns the fleet. Config.Join differs: it leaves a publisher one.
func Join(dir, token string) (FleetInfo, error) {
	return changeFleet(dir, func(h *home.Home) (*home.Fleet, error) {
		membership, err := trust.ParseToken(token)
		if err != nil {
			return nil, err
		}
		return h.JoinAs(membership)
	})
}

func join(h *home.Home, token string) (fleet *home.Fleet, fresh bool, err error) {
	membership, err := trust.ParseToken(token)
	if err != nil {
		return nil, false, err
	}
	_, unknown := h.Fleet(membership.Fleet.ID())
	fleet, err = h.Join(membership)
	return fleet, err == nil && unknown != nil, err
}

// Invitation is a token, and the name by which it can be revoked.
type Invitation struct {
	Name  string `json:"name"`
	Role  string `json:"role"`
	Fleet string `json:"fleet"`
	// Token is a secret. It works on any number of machines, and does not expire.
	Token string `json:"token"`
}

// Invite signs a token for a member, or for a publisher. An empty name is numbered. If the home has no fleet, it makes one.
func Invite(access Access, name string, publisher bool) (Invitation, error) {
	if name != "" {
		if err := trust.CheckName("invite", name); err != nil {
			return Invitation{}, fault.Input(err)
		}
	}
	fleet, err := chooseFleet(Config{Home: access.Home, Fleet: access.Fleet}, true, access.logger())
	if err != nil {
		return Invitation{}, homeError(err)
	}
	role := trust.Member
	if publisher {
		role = trust.Publisher
	}
	own := fleet.LocalAddrs()
	if len(own) == 0 {
		own = likelyAddrs()
	}
	addrs := slices.Concat(access.Peers, own, fleet.Addrs())
	if access.Relay != "" {
		public, err := relay.Public(access.Relay)
		if err != nil {
			return Invitation{}, fault.Input(err)
		}
		addrs = slices.Insert(addrs, 0, public)
	}
	invite, err := fleet.Invite(name, role, tokenAddrs(addrs))
	if err != nil {
		return Invitation{}, homeError(err)
	}
	return Invitation{invite.Grant.Name, role.String(), fleet.Name(), invite.Token()}, nil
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

// likelyAddrs returns where a node will listen that is started here later.
func likelyAddrs() (addrs []string) {
	port := strconv.Itoa(mesh.DefaultPort)
	interfaces, _ := net.InterfaceAddrs() // loopback alone is still of use
	for _, addr := range interfaces {
		if ip, ok := addr.(*net.IPNet); ok && ip.IP.To4() != nil && !ip.IP.IsLoopback() {
			addrs = append(addrs, net.JoinHostPort(ip.IP.String(), port))
		}
	}
	return append(addrs, net.JoinHostPort("127.0.0.1", port))
}

// Revoke cuts off every node that joined by the invite with that name. With nobody in reach it gives
// ErrUnreachable, but the home keeps the revocation, and its own nodes and commands honour it.
func Revoke(ctx context.Context, access Access, name string) error {
	fleet, err := access.fleet()
	if err != nil {
		return err
	}
	owner, err := fleet.Owner()
	if err != nil {
		return homeError(err)
	}
	grants, err := fleet.GrantIDs(name)
	if err != nil {
		return homeError(err)
	}
	connection, err := Connect(ctx, access)
	if err == nil {
		defer connection.Close()
		err = connection.console.Revoke(ctx, owner, grants)
	}
	if !errors.Is(err, ErrUnreachable) {
		return err
	}
	revocations, unsaved := fleet.Revocations()
	if unsaved == nil && slices.ContainsFunc(grants, func(id string) bool { return !revocations.Has(id) }) {
		unsaved = fleet.SaveRevocations(owner.Revoke(revocations, grants...))
	}
	if unsaved != nil {
		return unsaved
	}
	return fault.Unreachablef("%s is revoked on this machine only; run the command again when a node is in reach: %w", name, err)
}
