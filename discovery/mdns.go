package discovery

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pion/logging"
	"github.com/pion/mdns/v2"
	"golang.org/x/net/ipv4"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	commonService = "_luat._tcp"
	interfacePoll = 2 * time.Second
	listenTime    = 900 * time.Millisecond // after each question
	pausePerPeer  = 3 * time.Second
	maxOpenPause  = time.Minute
)

// MDNS asks the local network for peers by multicast DNS over IPv4, and
// answers for this peer. It follows interfaces as they come, go and change address.
type MDNS struct {
	// Group names the peers to find and to be found by; other groups never
	// answer. With no Group it finds the peers of every group.
	Group string
	// ID and Port are what this peer announces. With no Port it only asks.
	ID   string
	Port int
	// IP is the one IPv4 address to announce. Without it each network is told
	// this machine's address there. A loopback address is told to this machine alone.
	IP netip.Addr
	// BeforeAsking, if set, runs before the first question, while this peer already
	// answers. Every peer answers every question, so when many start together and
	// can meet by other means, they should wait here. It must return when ctx ends.
	BeforeAsking func(ctx context.Context)
	// Logger is told why multicast is not available. It may be nil.
	Logger *slog.Logger
}

// Run calls found for each peer, perhaps many times and from any goroutine; found must
// not block. Run retries after every failure, and returns only when ctx ends.
func (m MDNS) Run(ctx context.Context, found func(Peer)) {
	m.Logger = cmp.Or(m.Logger, slog.New(slog.DiscardHandler))
	instance := fmt.Sprintf("luat-%016x", rand.Uint64())
	mayAsk := make(chan struct{})
	go func() {
		defer close(mayAsk)
		if m.BeforeAsking != nil {
			m.BeforeAsking(ctx)
		}
	}()
	defer func() { <-mayAsk }()
	for pause := interfacePoll; ctx.Err() == nil; {
		interfaces := describeInterfaces()
		conn, err := m.open(instance)
		if err == nil {
			pause = interfacePoll
			if unchangedUntil(ctx, interfaces, mayAsk) {
				m.browse(ctx, conn, instance, interfaces, found)
			}
			conn.Close()
			continue
		}
		if pause == interfacePoll {
			m.Logger.Info("mDNS is not available yet; trying again", "cause", err)
		}
		pause = min(2*pause, maxOpenPause)
		unchangedUntil(ctx, interfaces, time.After(pause))
	}
}

// service is a name of the group's own, so that other groups stay quiet.
func (m MDNS) service() string {
	if m.Group == "" {
		return commonService
	}
	sum := sha256.Sum256([]byte(m.Group))
	return fmt.Sprintf("_luat-%x._tcp", sum[:5])
}

func (m MDNS) open(instance string) (*mdns.Conn, error) {
	// The library leaks sockets when it fails, so rule out the usual cause first.
	if describeInterfaces() == "" {
		return nil, errors.New("no network interface is up")
	}
	options := []mdns.ServerOption{
		mdns.WithIncludeLoopback(true),
		mdns.WithCacheRefresh(false),
		mdns.WithQueryInterval(time.Hour), // one question for each Browse
		mdns.WithLoggerFactory(&logging.DefaultLoggerFactory{Writer: io.Discard}),
	}
	if m.IP.IsValid() {
		options = append(options, mdns.WithLocalAddress(m.IP.AsSlice()))
	}
	if m.Port != 0 {
		options = append(options, mdns.WithLocalNames(instance+".local"))
		text := []mdns.TXTEntry{mdns.NewTXTString("id", m.ID), mdns.NewTXTString("group", m.Group)}
		for service := range map[string]bool{m.service(): true, commonService: true} {
			options = append(options, mdns.WithService(mdns.ServiceInstance{
				Instance: instance, Service: service, Port: uint16(m.Port), Text: text,
			}))
		}
	}
	socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(mdns.DefaultAddressIPv4)))
	if err != nil {
		return nil, err
	}
	conn, err := mdns.NewServer(ipv4.NewPacketConn(socket), nil, options...)
	if err != nil {
		socket.Close()
	}
	return conn, err
}

// browse asks until ctx ends or the interfaces change. Every peer answers
// every question, so the pause grows with their number: a group as a whole
// asks about once in pausePerPeer, whatever its size.
func (m MDNS) browse(ctx context.Context, conn *mdns.Conn, instance, interfaces string, found func(Peer)) {
	service := m.service()
	var answers atomic.Int64
	conn.OnServiceDiscovered(func(event mdns.ServiceEvent) {
		if event.Instance.Service != service || event.Instance.Instance == instance {
			return
		}
		if peer := peerOf(event); m.Group == "" || peer.Group == m.Group {
			if event.Type == mdns.ServiceAdded {
				answers.Add(1)
			}
			found(peer)
		}
	})
	for round := 0; ; round++ {
		answers.Store(0)
		listening, cancel := context.WithCancel(ctx)
		if err := conn.Browse(listening, service); err != nil {
			m.Logger.Debug("cannot ask by mDNS", "cause", err)
		}
		// A question can be lost, so the first is repeated soon if nobody answers.
		if round == 0 && clock.Sleep(ctx, clock.System{}, listenTime/3) == nil && answers.Load() == 0 {
			cancel()
			continue
		}
		_ = clock.Sleep(ctx, clock.System{}, listenTime) // unchangedUntil sees ctx end
		cancel()
		pause := pausePerPeer * time.Duration(1+answers.Load())
		if round < 3 && answers.Load() < 8 {
			pause = time.Second << round >> 1
		}
		if !unchangedUntil(ctx, interfaces, time.After(pause/2+rand.N(pause))) {
			return
		}
	}
}

func peerOf(event mdns.ServiceEvent) Peer {
	text := map[string]string{}
	for _, entry := range event.Instance.Text {
		text[entry.Key] = string(entry.Value)
	}
	return Peer{Addr: netip.AddrPortFrom(event.Addr.Unmap(), event.Instance.Port).String(), ID: text["id"], Group: text["group"]}
}

// unchangedUntil waits for done, and returns false if ctx ends or the interfaces change first.
func unchangedUntil[T any](ctx context.Context, interfaces string, done <-chan T) bool {
	for describeInterfaces() == interfaces {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(interfacePoll):
		case <-done:
			return ctx.Err() == nil && describeInterfaces() == interfaces
		}
	}
	return false
}

// describeInterfaces returns a text that changes when an IPv4 interface does, carrier included.
func describeInterfaces() string {
	interfaces, _ := net.Interfaces() // an error reads as none
	var text strings.Builder
	for _, each := range interfaces {
		if each.Flags&net.FlagUp == 0 {
			continue
		}
		addrs, _ := each.Addrs()
		for _, addr := range addrs {
			if ip, ok := addr.(*net.IPNet); ok && ip.IP.To4() != nil {
				fmt.Fprintln(&text, each.Index, uint(each.Flags), ip)
			}
		}
	}
	return text.String()
}
