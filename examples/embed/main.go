// Command embed is a Go program with a node inside. Its Lua app can be updated while it runs.
package main

import (
	"context"
	"embed"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/luat-go/luat-go/luart"
)

//go:embed all:app
var app embed.FS

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // outlive whoever reads the output
	node, err := luart.Start(ctx, luart.Config{
		App: app, Join: os.Getenv("LUAT_TOKEN"), Stdout: os.Stdout, Logger: slog.Default(),
		Modules: map[string]luart.Module{"machine": luart.Functions{"hostname": os.Hostname, "cores": runtime.NumCPU}},
	})
	if err == nil {
		err = node.Wait()
	}
	if err != nil {
		log.Fatal(err)
	}
}
