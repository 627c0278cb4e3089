package luart

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/trust"
)

// place is a node's fleet and folder in its home.
type place struct {
	fleet     *home.Fleet
	seat      *home.NodeDir
	log       *slog.Logger
	book      *logbook.Book
	throwaway string
}

func takePlace(config Config, hasApp bool, log *slog.Logger) (p *place, err error) {
	p = &place{log: log}
	if config.Local {
		if p.throwaway, err = os.MkdirTemp("", "luat-local-"); err != nil {
			return nil, err
		}
		config.Home, config.Fleet, log = p.throwaway, "", slog.New(slog.DiscardHandler)
	}
	if p.fleet, err = chooseFleet(config, hasApp, log); err == nil {
		p.seat, err = p.fleet.Claim(config.Name)
	}
	if err != nil {
		return nil, errors.Join(homeError(err), p.leave())
	}
	p.book = logbook.Open(p.seat.Dir, nil)
	return p, nil
}

func chooseFleet(config Config, hasApp bool, log *slog.Logger) (*home.Fleet, error) {
	h, err := home.Open(config.Home)
	if err != nil {
		return nil, err
	}
	if config.Join != "" {
		fleet, fresh, err := join(h, config.Join)
		if fresh {
			log.Info("joined the fleet; "+TrustNotice, "fleet", fleet.Name(), "role", fleet.Membership().Grant.Role)
		}
		return fleet, err
	}
	if config.Fleet != "" || !hasApp {
		return h.Fleet(config.Fleet)
	}
	fleet, made, err := h.FleetOrNew()
	if made {
		log.Info("made a new fleet; add a machine with `luat-go invite`", "fleet", fleet.Name(), "home", h.Dir())
	}
	return fleet, err
}

// furnish gives a node its identity, its store and the ways to keep the home up to date.
func (p *place) furnish(settings *node.Config) (err error) {
	if settings.Revocations, err = p.fleet.Revocations(); err != nil {
		return homeError(err)
	}
	settings.Membership, settings.Key, settings.Name = p.fleet.Membership(), p.seat.Key, p.seat.Name
	settings.Hints, settings.DataDir = slices.Concat(p.fleet.LocalAddrs(), p.fleet.Addrs()), p.seat.DataDir
	if settings.Notice == "" {
		settings.Notice = p.seat.Notice()
	}
	settings.Revoked = func(revocations trust.Revocations) {
		if err := p.fleet.SaveRevocations(revocations); err != nil {
			p.log.Warn("could not save the revocations in the home", "error", err)
		}
	}
	settings.Located = func(own, neighbours []string) {
		err := p.seat.Announce(own)
		if err == nil && len(neighbours) > 0 {
			err = p.fleet.RememberAddrs(neighbours)
		}
		if err != nil {
			p.log.Debug("could not save addresses in the home", "error", err)
		}
	}
	settings.Store, err = store.Open(p.seat.Dir)
	return err
}

func (p *place) leave() (err error) {
	if p.seat != nil {
		p.book.Close()
		err = p.seat.Release()
	}
	if p.throwaway != "" {
		err = errors.Join(err, os.RemoveAll(p.throwaway))
	}
	return err
}

// solitude is the network of a local node: nobody calls, and nobody answers.
type solitude struct{}

func (solitude) Listen(addr string) (net.Listener, error) {
	if host, port, err := net.SplitHostPort(addr); err != nil {
		return nil, err
	} else if _, err := netip.ParseAddr(host); err != nil && strings.Contains(host, ":") {
		return nil, errors.New("it is not a port, a host or HOST:PORT")
	} else if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, errors.New("the port is not a number up to 65535")
	}
	closed := make(chan struct{})
	return silentListener{closed, sync.OnceFunc(func() { close(closed) })}, nil
}

func (solitude) Dial(context.Context, string) (net.Conn, error) {
	return nil, fault.Unreachablef("a local node has no network")
}

type silentListener struct {
	closed chan struct{}
	close  func()
}

func (l silentListener) Accept() (net.Conn, error) { <-l.closed; return nil, net.ErrClosed }
func (l silentListener) Close() error              { l.close(); return nil }
func (silentListener) Addr() net.Addr              { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1} }
