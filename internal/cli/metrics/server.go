// Package metrics serves a node's status to Prometheus and to health checks.
package metrics

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/net/loopback"
	"github.com/luat-go/luat-go/luart"
)

const (
	requestLimit = 10 * time.Second
	idleLimit    = 5 * time.Minute
	maxScrapes   = 8
)

// Address returns addr as host:port. A bare port means loopback.
func Address(addr string) (string, error) {
	full := addr
	if !strings.Contains(addr, ":") {
		full = "127.0.0.1:" + addr
	}
	_, port, malformed := net.SplitHostPort(full)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || malformed != nil {
		return "", fmt.Errorf("%q is not an address; write it like 9370 for this machine only, or :9370 for all", addr)
	}
	return full, nil
}

// Listen takes the port at addr, which Address reads.
func Listen(addr string) (net.Listener, error) {
	addr, err := Address(addr)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address", err)
	}
	return listener, nil
}

// Serve answers /metrics and /healthz, from what status returns at each request, until listener is closed.
func Serve(listener net.Listener, status func() luart.NodeStatus, log *slog.Logger) {
	routes := http.NewServeMux()
	scrapes := make(chan struct{}, maxScrapes)
	routes.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) {
		select {
		case scrapes <- struct{}{}:
			defer func() { <-scrapes }()
			writeMetrics(w, status())
		default:
			http.Error(w, "too many scrapes at once; try again", http.StatusServiceUnavailable)
		}
	})
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { writeHealth(w, status()) })
	server := &http.Server{
		Handler: guard(listener.Addr(), routes), ReadTimeout: requestLimit, WriteTimeout: requestLimit, IdleTimeout: idleLimit,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	if err := server.Serve(listener); !errors.Is(err, net.ErrClosed) {
		log.Error("the metrics server has stopped", "error", err)
	}
}

// guard keeps a page whose site's name points at this machine from reading a server on loopback.
func guard(address net.Addr, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if loopback.Is(address.String()) && r.Host != "" && !loopback.Is(r.Host) {
			http.Error(w, "on loopback the metrics answer only as localhost or a loopback address", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func writeMetrics(w http.ResponseWriter, status luart.NodeStatus) {
	var p page
	p.addNode(status)
	p.addProcess()
	w.Header().Set("Content-Type", contentType)
	_, _ = p.WriteTo(w) // the scraper has left
}

// writeHealth says whether an app serves. A node that went back to its last good release is
// healthy: restarting it, or taking it out of a load balancer, would only do harm.
func writeHealth(w http.ResponseWriter, status luart.NodeStatus) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if status.Version == "" {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprintln(w, status.State)
}
