package luart

import (
	"context"
	"net"

	"github.com/luat-go/luat-go/internal/fault"
)

// nullNetwork is the network of a local node: no connection comes in, and none goes out.
type nullNetwork struct{}

func (nullNetwork) Listen(string) (net.Listener, error) {
	open, cancel := context.WithCancel(context.Background())
	return nullListener{open.Done(), cancel}, nil
}

func (nullNetwork) Dial(context.Context, string) (net.Conn, error) {
	return nil, fault.Unreachablef("a local node has no network")
}

type nullListener struct {
	closed <-chan struct{}
	close  func()
}

func (l nullListener) Accept() (net.Conn, error) { <-l.closed; return nil, net.ErrClosed }
func (l nullListener) Close() error              { l.close(); return nil }
func (nullListener) Addr() net.Addr              { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1} }
