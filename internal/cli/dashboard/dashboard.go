// Package dashboard serves a live view of a fleet to a browser on the same machine.
package dashboard

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/vitals"
)

// ioTimeout is how long a browser may take over one read or write.
const ioTimeout = 10 * time.Second

// Fleet is the part of a [client.Client] that the dashboard uses.
type Fleet interface {
	Watch(ctx context.Context, each func([]protocol.Status))
	Members() []mesh.Member
	CutOff() bool
	Warnings(nodes []protocol.Status) []vitals.Warning
	Vitals(ctx context.Context, id string) ([]vitals.Sample, error)

	FollowLogs(ctx context.Context, tail int, each func(logbook.Entry))
	Logs(ctx context.Context, wanted func(mesh.Member) bool, query logbook.Query, each func(logbook.Entry))

	History(ctx context.Context, app string) (string, []client.Entry, error)
	Rollouts(ctx context.Context) ([]client.Progress, error)
	Promote(ctx context.Context, app string, wait client.Wait) (client.Rollout, error)
	Rollback(ctx context.Context, app, version string, discardState bool, wait client.Wait) (client.Rollout, error)

	Messages(ctx context.Context, id string) ([]protocol.Message, error)
	Retry(ctx context.Context, id string) (protocol.Retried, error)
	DropMessages(ctx context.Context, id string, held bool) (int, error)

	SettingsOn(ctx context.Context, app string, nodes []mesh.Member) (client.Settings, error)
	SetSettings(ctx context.Context, app string, nodes []mesh.Member, values map[string]string) (client.Delivery, error)
	SetSecret(ctx context.Context, app string, nodes []mesh.Member, key, value string) (client.Delivery, error)
	UnsetSettings(ctx context.Context, app string, nodes []mesh.Member, keys []string) (client.Delivery, error)
	Tag(ctx context.Context, nodes []mesh.Member, tags map[string]string) (client.Delivery, error)
	Pin(ctx context.Context, nodes []mesh.Member, pinned bool) (client.Delivery, error)
}

// Config describes the fleet to show.
type Config struct {
	Fleet Fleet
	// Name is the fleet's, and Role this machine's: owner, publisher or member.
	Name, Role string
	// App, if set, is the app that a page shows first.
	App string
}

func (c Config) mayPublish() bool { return c.Role == "owner" || c.Role == "publisher" }

// Server is a dashboard's socket and its secret.
type Server struct {
	listener net.Listener
	secret   string
}

// Listen opens a socket at address: a port, a loopback host, or both. Port 0, or none, takes a free one.
func Listen(address string) (*Server, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = strings.Trim(address, "[]"), "0"
		if strings.Trim(address, "0123456789") == "" {
			host, port = "", address
		}
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	if !net.ParseIP(host).IsLoopback() {
		return nil, fault.Inputf("the dashboard has no TLS, so it listens only on loopback, and %q is not that; to use it from another machine, forward its port with ssh -L", address)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, fault.Inputf("%w; choose another port with --listen", err)
	}
	return &Server{listener, rand.Text()}, nil
}

// URL is the page's address. Whoever has it, on this machine, can do all that the page can.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() + "/" + s.secret + "/" }

// Close frees the socket, for a server that may never have served.
func (s *Server) Close() { _ = s.listener.Close() }

// Serve shows the fleet until ctx ends, and then closes the socket.
func (s *Server) Serve(ctx context.Context, config Config) error {
	ctx, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()

	logs := &logs{nodes: map[string]*nodeLog{}}
	observer := newObserver(config, logs.forget)
	workers.Go(func() { config.Fleet.Watch(ctx, observer.setNodes) })
	workers.Go(func() { observer.followApps(ctx) })
	workers.Go(func() { observer.publish(ctx) })
	workers.Go(func() { config.Fleet.FollowLogs(ctx, recentLines, logs.add) })

	server := &http.Server{
		Handler: guard(s.secret, routes(observer, logs)), BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: ioTimeout, IdleTimeout: time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
