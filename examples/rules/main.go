// Command rules is an HTTP service whose pricing rules are sandboxed Lua. It takes each saved edit while it serves.
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/luat-go/luat-go/luart"
)

func main() {
	rules := flag.String("rules", "rules/app.lua", "the `FILE` with the rules")
	address := flag.String("listen", "127.0.0.1:8080", "the `ADDR` to serve on")
	flag.Parse()
	if err := serve(*rules, *address); err != nil {
		log.Fatal(err)
	}
}

// rulesConfig is how the service runs its rules, and so how the tests do.
func rulesConfig(file string) luart.Config {
	return luart.Config{File: file, Local: true, Sandbox: true, TurnLimit: 250 * time.Millisecond}
}

func serve(rules, address string) error {
	config := rulesConfig(rules)
	config.Watch, config.Logger = true, slog.Default()
	node, err := luart.Start(context.Background(), config)
	if err != nil {
		return err
	}
	defer node.Close()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	go func() {
		for status := range node.Watch(ctx) {
			if status.State != "updating" {
				slog.Info("rules", "state", status.State, "version", status.Version, "error", status.Error)
			}
		}
	}()

	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	slog.Info("serving", "url", "http://"+listener.Addr().String())
	routes := http.NewServeMux()
	routes.Handle("GET /price", shop{node})
	server := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second}
	stopped := make(chan error, 1)
	context.AfterFunc(ctx, func() { stopped <- server.Shutdown(context.Background()) })
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return <-stopped
}
