// Package access opens a fleet in a home, and connects to it. The command line and package luart share it.
package access

import (
	"cmp"
	"errors"
	"io/fs"
	"log/slog"
	"syscall"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/trust"
)

// TrustNotice is what whoever joins a fleet should be told.
const TrustNotice = "code that its publishers sign will run on this machine with this user's rights"

// Options says which fleet to use, and how to reach it. It has the fields of luart.Access.
type Options struct {
	Home, Fleet string
	Peers       []string
	NoMDNS      bool
	Relay       string
	Logger      *slog.Logger
}

func (o Options) logger() *slog.Logger { return cmp.Or(o.Logger, slog.New(slog.DiscardHandler)) }

// Open returns the fleet that the options name, or else the home's current one.
func (o Options) Open() (*home.Fleet, error) { return InHome(o.Home, (*home.Home).Fleet, o.Fleet) }

// OpenOrCreate is Open that makes a fleet if none is named and the home has none.
func (o Options) OpenOrCreate() (*home.Fleet, error) {
	return InHome(o.Home, func(h *home.Home, name string) (*home.Fleet, error) {
		if name != "" {
			return h.Fleet(name)
		}
		fleet, made, err := h.FleetOrNew()
		if made {
			o.logger().Info("made a new fleet; add a machine with `luat-go invite`", "fleet", fleet.Name(), "home", h.Dir())
		}
		return fleet, err
	}, o.Fleet)
}

// Join makes the home part of the token's fleet, and makes that fleet current. It needs no network.
// A member's token turns a publisher into a member only with demote.
func (o Options) Join(token string, demote bool) (*home.Fleet, error) {
	membership, err := trust.ParseToken(token)
	if err != nil {
		return nil, fault.Input(err)
	}
	return InHome(o.Home, func(h *home.Home, id string) (*home.Fleet, error) {
		if demote {
			return h.JoinAs(membership)
		}
		_, unknown := h.Fleet(id)
		fleet, err := h.Join(membership)
		if err == nil && unknown != nil {
			o.logger().Info("joined the fleet; "+TrustNotice, "fleet", fleet.Name(), "role", fleet.Membership().Grant.Role)
		}
		return fleet, err
	}, membership.Fleet.ID())
}

// InHome opens the home at dir, and returns the fleet that get finds or makes there for name.
func InHome(dir string, get func(h *home.Home, name string) (*home.Fleet, error), name string) (*home.Fleet, error) {
	h, err := home.Open(dir)
	if err != nil {
		return nil, HomeError(err)
	}
	fleet, err := get(h, name)
	return fleet, HomeError(err)
}

// HomeError marks an error from a home as bad input, unless the disk has failed.
func HomeError(err error) error {
	_, ofDisk := errors.AsType[syscall.Errno](err)
	if ofDisk && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.ENOTDIR) {
		return err
	}
	return fault.Input(err)
}

// MayPublish returns why the home may not publish to the fleet, or nil.
func MayPublish(fleet *home.Fleet) error {
	if fleet.Membership().Grant.Role != trust.Publisher {
		return fault.Input(trust.ErrNotPublisher)
	}
	return nil
}

// SaveRevocations returns a function that keeps each newer list of revocations in the home.
func SaveRevocations(fleet *home.Fleet, log *slog.Logger) func(trust.Revocations) {
	return func(revocations trust.Revocations) {
		if err := fleet.SaveRevocations(revocations); err != nil {
			log.Warn("could not save the revocations in the home", "error", err)
		}
	}
}
