// Package launcher is the part of the installed command that starts a node's newest good binary, watches one
// that is on probation, and goes back. No upgrade can mend it, so it does little: it opens no store and no socket.
//
// While the installed command is itself the newest good binary, the node runs in this process.
package launcher

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/wire"
)

const stateFile, stateFormat = "launcher", 1

type savedState struct {
	Format int           `msgpack:"Format"`
	State  upgrade.State `msgpack:"State"`
}

// Config describes a launcher.
type Config struct {
	Self      upgrade.Binary
	Probation time.Duration
	// Fleet and Name are the node's. Fleet is nil unless HasUpgraded.
	Fleet *home.Fleet
	Name  string
	// Node runs the node in this process, until it ends.
	Node func(context.Context, node.Launch) error
	// Listening is called once, when the node first answers. Its probe returns when the node has answered again.
	Listening func(probe func())
}

type launcher struct {
	Config
	dir   *home.NodeDir // held from the first claim until the process ends
	state upgrade.State
	port  int

	listening sync.Once
	probes    chan chan struct{}
}

// HasUpgraded reports whether any node of a home has ever tried another binary.
func HasUpgraded(h *home.Home) bool { return h.AnyNodeHas(stateFile) }

// Run runs a node until ctx ends, or until the node does for another reason than an upgrade.
func Run(ctx context.Context, config Config) error {
	l := &launcher{Config: config, state: upgrade.State{Installed: config.Self}, probes: make(chan chan struct{})}
	defer l.release()
	// Only a home that has had an upgrade is claimed before the app is built, since a later binary may have to do that.
	if l.Fleet != nil {
		if err := l.claim(l.Fleet, l.Name); err != nil {
			return access.HomeError(err)
		}
	}
	for ctx.Err() == nil {
		if l.state.Trial != nil {
			l.countStart()
		}
		run := l.runChild
		if l.state.Trial == nil && !l.state.Current.Kept() {
			run = l.runHere
		}
		if again, err := run(ctx); !again {
			return err
		}
	}
	return nil
}

// countStart runs no binary on probation without a note of it, or one that takes the machine down would be tried for ever.
func (l *launcher) countStart() {
	if err := l.become(l.state.Starting()); err != nil && l.state.Trial != nil {
		l.state = l.state.Failed(fmt.Sprintf("its disk does not take the note of the upgrade: %v", err), false)
	}
}

func (l *launcher) claim(fleet *home.Fleet, name string) (err error) {
	if l.dir, err = fleet.Claim(name); err != nil {
		return err
	}
	data, err := os.ReadFile(filepath.Join(l.dir.Dir, stateFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// Without a state that it can read, the installed command runs, and carries out the fleet's order anew.
	if saved, err := wire.Unmarshal[savedState](data); err == nil && saved.Format == stateFormat {
		if l.state = saved.State.Launched(l.Self); saved.State.Installed != l.Self {
			_ = l.become(l.state) // the next start comes to the same
		}
	}
	return nil
}

func (l *launcher) release() {
	if l.dir != nil {
		_ = l.dir.Release() // the process is about to end
	}
}

// become takes the next state, even if it cannot be saved.
func (l *launcher) become(next upgrade.State) error {
	l.state = next
	return durable.WriteFile(filepath.Join(l.dir.Dir, stateFile), func(file *os.File) error {
		_, err := file.Write(wire.Marshal(savedState{stateFormat, next}))
		return err
	})
}

// goOn takes the state for the next run. A full disk must not keep the node from going back.
func (l *launcher) goOn(next upgrade.State) (again bool, err error) {
	_ = l.become(next)
	return true, nil
}

// runHere reports whether another run is to follow.
func (l *launcher) runHere(ctx context.Context) (again bool, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var fleet string
	if l.dir != nil {
		fleet = l.dir.Loan().Fleet
	}
	err = l.Node(ctx, node.Launch{
		Self: l.Self, Fleet: fleet, Port: l.port, State: func() upgrade.State { return l.state },
		Claim: func(fleet *home.Fleet, name string) (*home.NodeDir, error) {
			if l.dir == nil {
				if err := l.claim(fleet, name); err != nil {
					return nil, err
				}
			}
			return l.dir.Loan().Borrow()
		},
		Listening: func(port int, probe func() upgrade.Health) {
			l.answered(port)
			go func() {
				for {
					select {
					case done := <-l.probes:
						probe()
						close(done)
					case <-ctx.Done():
						return
					}
				}
			}()
		},
	})
	if sw, ok := errors.AsType[*upgrade.Switch](err); ok {
		return l.goOn(l.state.Switched(*sw))
	}
	return false, err
}

func (l *launcher) answered(port int) {
	l.listening.Do(func() {
		l.port = port
		l.Listening(func() {
			done := make(chan struct{})
			l.probes <- done
			<-done
		})
	})
}
