package luart

import (
	"context"
	"errors"
	"net"
	"os"

	"github.com/luat-go/luat-go/internal/node"
)

// This file is laid over luart, whose node settings then pass through faulty.
func faulty(settings node.Config) node.Config {
	switch os.Getenv("FAULT") {
	case "deaf":
		settings.Network = nullNetwork{}
	case "unlinked":
		settings.Network = new(selfOnly)
	}
	return settings
}

// selfOnly listens where nobody looks, and dials only that.
type selfOnly struct{ net.Listener }

func (s *selfOnly) Listen(address string) (_ net.Listener, err error) {
	host, _, _ := net.SplitHostPort(address)
	s.Listener, err = net.Listen("tcp", net.JoinHostPort(host, "0"))
	return s.Listener, err
}

func (s *selfOnly) Dial(ctx context.Context, address string) (net.Conn, error) {
	if address != s.Addr().String() {
		return nil, errors.New("a fault")
	}
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}
