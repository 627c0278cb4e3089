package hostlib

import (
	"context"

	"github.com/luat-go/luat-go/actor"
	lua "github.com/yuin/gopher-lua"
)

// Turns lets what happens outside begin turns of an Actor. Any goroutine may call Spawn and Post.
// Their functions run once init is over, and not at all if the version ends first.
type Turns interface {
	// Spawn begins a task, which a swap ends at its next wait.
	Spawn(task func())
	// Post begins a handler, which a swap lets finish. None begins once a swap has.
	Post(handler func())
	// Stay keeps a script or a child actor from ending for want of work, until done closes.
	Stay(done <-chan struct{})
	// Try is Call, but does not log or count an error that is excused.
	Try(what string, excused func(error) bool, fn lua.LValue, args ...lua.LValue) error
	// Promise returns a future without results. Any goroutine may settle it, once: with nil for a success.
	Promise() (future lua.LValue, settle func(*actor.Error))
	// Save returns once all that the turns have changed is on disk.
	Save(ctx context.Context) error
	// Owner names this app on this node, the same in every run and version. A script has none.
	Owner() string
}
