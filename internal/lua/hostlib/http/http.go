// Package http is luat.http: servers with their forms, pages, files, event streams and WebSockets, and requests.
package http

import (
	"sync"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	lua "github.com/yuin/gopher-lua"
	"golang.org/x/sync/semaphore"
)

// servers is what the sockets of one host share.
type servers struct {
	bodySpace *semaphore.Weighted
	// mu guards the changing fields of every socket, feed and subscriber.
	mu sync.Mutex
}

type binding struct {
	*hostlib.Binding
	servers *servers
}

// Open returns luat.http.
func Open(base *hostlib.Binding) lua.LValue {
	b := &binding{base, hostlib.Local(base.Version, func() *servers { return &servers{bodySpace: semaphore.NewWeighted(maxBodies)} })}
	return hostlib.Functions{
		"serve": b.serve, "files": b.files, "events": b.events, "request": b.request,
		"render": newPages(base).render, "escape": escape, "websocket": b.websocket,
	}.Table(b.L)
}
