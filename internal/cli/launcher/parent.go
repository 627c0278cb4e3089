package launcher

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/wire"
)

// Parent is the launcher that has started this process.
type Parent struct {
	briefs  *msgpack.Decoder
	reports *os.File
	latest  atomic.Pointer[brief]
}

// TakeParent returns nil if no launcher has started this process. The app's programs inherit nothing of it.
func TakeParent() (*Parent, error) {
	if os.Getenv(childVariable) == "" {
		return nil, nil
	}
	_ = os.Unsetenv(childVariable) // the name is valid
	closeOnExec(briefsFD)
	closeOnExec(reportsFD)
	p := &Parent{briefs: msgpack.NewDecoder(os.NewFile(briefsFD, "briefs")), reports: os.NewFile(reportsFD, "reports")}
	if err := p.hear(); err != nil {
		return nil, fmt.Errorf("%s is set, but no launcher has started this node; unset it: %w", childVariable, err)
	}
	return p, nil
}

func (p *Parent) hear() error {
	b := new(brief)
	err := p.briefs.Decode(b)
	if err == nil {
		p.latest.Store(b)
	}
	return err
}

// Run runs the node until it ends, or until the launcher stops it. meant tells an end that the app asked for from a failure.
func (p *Parent) Run(ctx context.Context, self upgrade.Binary, run func(context.Context, node.Launch) error, meant func(error) bool) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	asked, first := make(chan struct{}, 1), p.latest.Load()
	asked <- struct{}{}
	go func() {
		defer cancel()
		for p.hear() == nil {
			asked <- struct{}{}
		}
	}()
	err := run(ctx, node.Launch{
		Self: self, Fleet: first.Loan.Fleet, Port: first.Port, OnCopy: first.OnCopy,
		State: func() upgrade.State { return p.latest.Load().State },
		Claim: func(*home.Fleet, string) (*home.NodeDir, error) { return first.Loan.Borrow() },
		Listening: func(port int, probe func() upgrade.Health) {
			go func() {
				for range asked {
					p.send(report{Health: probe(), Port: port})
				}
			}()
		},
	})
	sw, switching := errors.AsType[*upgrade.Switch](err)
	last := report{Last: true, Switch: sw, Stopped: err == nil || meant(err)}
	if err != nil {
		last.Error = err.Error()
	}
	p.send(last)
	if switching {
		return nil
	}
	return err
}

func (p *Parent) send(r report) {
	_, _ = p.reports.Write(wire.Marshal(r)) // without its launcher this process is about to be killed
}
