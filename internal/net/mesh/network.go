package mesh

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"syscall"

	"github.com/luat-go/luat-go/internal/net/resolve"
)

const portsTried = 1000

// tcp needs no keep-alives: links have heartbeats.
type tcp struct{}

func (tcp) Listen(addr string) (net.Listener, error) {
	config := &net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false) // no node dials with it, and Go would first test for it
	return config.Listen(context.Background(), "tcp", addr)
}

func (tcp) Dial(ctx context.Context, addr string) (net.Conn, error) {
	return resolve.Dial(ctx, &net.Dialer{KeepAlive: -1}, "tcp", addr)
}

// Windows has numbers of its own for these.
func isInUse(err error) bool {
	return errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.Errno(10048))
}

func isRefused(err error) bool {
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.Errno(10061))
}

// splitListen reads Config.Listen. The port is empty if none was given.
func splitListen(given string) (host, port string, err error) {
	addr := strings.TrimSpace(given)
	if _, err := strconv.Atoi(addr); err == nil {
		addr = ":" + addr
	}
	host, port, err = net.SplitHostPort(addr)
	if err != nil {
		host = strings.Trim(addr, "[]")
	} else if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", "", cannotListen(given, errors.New("the port is not a number up to 65535"))
	}
	if _, err := netip.ParseAddr(host); err != nil && strings.Contains(host, ":") {
		return "", "", cannotListen(given, errors.New("it is not a port, a host or HOST:PORT"))
	}
	return host, port, nil
}

func cannotListen(addr string, cause error) error {
	return fmt.Errorf("cannot listen on %q: %w; choose another address with --listen", addr, bare(cause))
}

// listen takes the port that was given, or else the preferred one, or else the first free one from DefaultPort on.
func listen(network Network, given string, preferred int) (net.Listener, error) {
	host, port, _ := splitListen(given) // Config.Check has accepted it
	if preferred > 0 && (port == "" || port == "0") {
		if listener, err := network.Listen(net.JoinHostPort(host, strconv.Itoa(preferred))); err == nil {
			return listener, nil
		}
	}
	for next := DefaultPort; ; next++ {
		addr := net.JoinHostPort(host, cmp.Or(port, strconv.Itoa(next)))
		listener, err := network.Listen(addr)
		if err == nil {
			return listener, nil
		}
		if port != "" || !isInUse(err) || next == DefaultPort+portsTried {
			return nil, cannotListen(addr, err)
		}
	}
}

// bare drops the part of a network error that repeats the address.
func bare(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Err != nil {
		return op.Err
	}
	return err
}
