package node

import (
	"context"

	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/home"
)

// Launch is what the command's launcher gives a node. An embedded node has none, and so takes no upgrade.
type Launch struct {
	Self upgrade.Binary
	// State returns what the launcher has last told of the node's binaries.
	State func() upgrade.State
	// Fleet is the id of the fleet whose folder the launcher holds, or empty if it holds none yet.
	Fleet string
	// Port is the one that the node had under the binary before, or 0.
	Port int
	// OnCopy asks for a run on a copy of the store, with no network and no devices.
	OnCopy bool
	// Claim takes the place of home.Fleet.Claim.
	Claim func(fleet *home.Fleet, name string) (*home.NodeDir, error)
	// Listening is called once the node listens, and before the app starts. probe returns when the node has answered.
	Listening func(port int, probe func() upgrade.Health)
}

// Resumes reports whether the node has run under this launcher before, so that nobody has started it anew.
func (l *Launch) Resumes() bool { return l.port() != 0 }

func (l *Launch) port() int {
	if l == nil {
		return 0
	}
	return l.Port
}

type launchKey struct{}

// WithLaunch returns a context with which luart.Start runs its node under a launcher.
func WithLaunch(ctx context.Context, launch Launch) context.Context {
	return context.WithValue(ctx, launchKey{}, &launch)
}

// LaunchOf returns what WithLaunch was given, or nil.
func LaunchOf(ctx context.Context) *Launch {
	launch, _ := ctx.Value(launchKey{}).(*Launch)
	return launch
}
