package mesh

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	dialTimeout     = 3 * time.Second
	nameDialTimeout = 8 * time.Second // a name must be resolved first
	nextAddressWait = 200 * time.Millisecond
)

var (
	errNoAddress = errors.New("it has no address that this machine can dial")
	errNoAnswer  = errors.New("no answer")
)

func (m *Mesh) dialOne(ctx context.Context, addr string) (net.Conn, error) {
	timeout, dial := dialTimeout, m.config.Network.Dial
	if isRelayed(addr) {
		dial = m.dialRelayed
	} else if _, err := netip.ParseAddrPort(addr); err != nil && m.config.Network == (tcp{}) {
		timeout = nameDialTimeout
	}
	ctx, cancel := clock.WithTimeout(ctx, m.clock, timeout)
	defer cancel()
	conn, err := dial(ctx, addr)
	if err != nil && ctx.Err() != nil {
		return nil, errNoAnswer
	}
	return conn, bare(err)
}

// dialAny returns the first connection to one of a node's addresses. Each gets a short head start on the next.
func (m *Mesh) dialAny(addrs []string) (net.Conn, error) {
	if len(addrs) == 1 {
		return m.dialOne(m.ctx, addrs[0])
	}
	type outcome struct {
		conn net.Conn
		err  error
	}
	ctx, cancel := context.WithCancel(m.ctx)
	defer cancel()
	outcomes := make(chan outcome)
	for i, addr := range addrs {
		go func() {
			var o outcome
			if o.err = clock.Sleep(ctx, m.clock, time.Duration(i)*nextAddressWait); o.err == nil {
				o.conn, o.err = m.dialOne(ctx, addr)
			}
			outcomes <- o
		}()
	}
	var best outcome
	for range addrs {
		switch o := <-outcomes; {
		case o.err != nil:
			best.err = cmp.Or(best.err, o.err)
		case best.conn == nil:
			best.conn = o.conn
			cancel()
		default:
			o.conn.Close()
		}
	}
	if best.conn != nil {
		return best.conn, nil
	}
	return nil, cmp.Or(best.err, errNoAddress)
}
