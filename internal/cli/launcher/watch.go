package launcher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/luat-go/luat-go/internal/release/upgrade"
	"github.com/luat-go/luat-go/internal/storage/binaries"
	"github.com/luat-go/luat-go/internal/storage/store"
)

const (
	askPeriod = 250 * time.Millisecond
	// appLimit is for a binary that answers and never starts the app. Large state on a slow machine takes minutes.
	appLimit = 5 * time.Minute
)

var errGone = errors.New("the binary is gone")

// ExitError carries the exit code of a node in another process, which has reported its own error.
type ExitError int

func (ExitError) Error() string { return "" }

// ExitCode returns the code.
func (e ExitError) ExitCode() int { return int(e) }

// runChild is runHere for a node in another process.
func (l *launcher) runChild(ctx context.Context) (again bool, err error) {
	binary, onTrial := l.state.Running(), l.state.Trial != nil
	c, err := l.start(binary)
	switch damaged := errors.Is(err, store.ErrDamaged) || errors.Is(err, errGone); {
	case err != nil && onTrial && !damaged:
		return l.goOn(l.state.Failed(fmt.Sprintf("it does not start: %v", err), false))
	case err != nil:
		l.state = l.state.Lost() // unsaved, since the cause may pass
		return true, nil         //nolint:nilerr // the binary before runs
	}
	go debug.FreeOSMemory() // of the node that ran in this process
	w := &watch{launcher: l, child: c, began: time.Now(), onCopy: onTrial && binary.Store != l.state.Good().Store}
	next := w.run(ctx)
	last, exit := c.stop()
	switch {
	case next != nil:
		return l.goOn(*next)
	case last.Switch != nil:
		return l.goOn(l.state.Switched(*last.Switch))
	case l.state.Trial != nil && !last.Stopped && ctx.Err() == nil:
		return l.goOn(l.state.Failed("its process ended: "+cmp.Or(last.Error, exit.String()), false))
	case exit.Success():
		return false, nil
	}
	return false, ExitError(exitCode(exit))
}

// start runs no byte that a publisher has not signed.
func (l *launcher) start(binary upgrade.Binary) (*child, error) {
	if !binary.Kept() {
		return startChild(binaries.ThisProgram)
	}
	folder := binaries.In(l.dir.Dir)
	if !folder.Has(binary.Hash) {
		return nil, errGone
	}
	if err := folder.VerifyBlob(binary.Hash); err != nil {
		return nil, err
	}
	return startChild(folder.Path(binary.Hash))
}

// watch follows one run of a node in another process.
type watch struct {
	*launcher
	child *child
	// onCopy says that the binary has another store format, and so runs on a copy of the store, with no network.
	onCopy bool

	began, asked, appBegan time.Time // asked is zero once the node has answered
	health                 upgrade.Health
}

// run returns the next state if the launcher ends this run, and nil once ctx or the node has ended.
func (w *watch) run(ctx context.Context) *upgrade.State {
	var waiting []chan struct{}
	ticks := time.Tick(askPeriod)
	for w.ask(); ; {
		if w.state.Trial == nil {
			ticks = nil
		}
		select {
		case done := <-w.probes:
			waiting = append(waiting, done)
			w.ask()
		case r, open := <-w.child.reports:
			// A probe that the node left unanswered must not starve the service manager's watchdog under the next.
			for _, done := range waiting {
				close(done)
			}
			if !open {
				return nil
			}
			w.asked, w.health, waiting = time.Time{}, r.Health, nil
			if !w.onCopy {
				w.answered(r.Port)
			}
		case now := <-ticks:
			if next := w.judge(now); next != nil {
				for _, done := range waiting {
					close(done)
				}
				return next
			}
			w.ask()
		case <-ctx.Done():
			return nil
		}
	}
}

func (w *watch) ask() {
	if w.asked.IsZero() {
		w.asked = time.Now()
		w.child.tell(brief{Loan: w.dir.Loan(), State: w.state, Port: w.port, OnCopy: w.onCopy})
	}
}

// judge ends the probation when it is time. It returns the next state if that also ends this run.
func (w *watch) judge(now time.Time) *upgrade.State {
	before, patience := w.state.Trial.Before, upgrade.Patience(w.Probation)
	if w.onCopy {
		before.Accepts, before.Linked = false, false
	}
	if w.appBegan.IsZero() && w.asked.IsZero() && (w.health.App || !before.App) {
		w.appBegan = now
	}
	deaf, unlinked := before.Accepts && !w.health.Accepts, before.Linked && !w.health.Linked
	switch late := now.Sub(w.began) > patience; {
	case !w.asked.IsZero() && now.Sub(w.asked) > patience:
		w.child.kill()
		return new(w.state.Failed(fmt.Sprintf("it hangs: it gave no answer for %v", patience), false))
	case !w.asked.IsZero():
	case late && deaf:
		return new(w.state.Failed("it takes no link from a command", false))
	case late && unlinked:
		return new(w.state.Failed("it linked to no other node", true))
	case w.appBegan.IsZero() && now.Sub(w.began) > appLimit:
		return new(w.state.Failed(fmt.Sprintf("it did not start the app in %v", appLimit), false))
	case w.appBegan.IsZero() || deaf || unlinked:
	case w.onCopy:
		// The real store may change only once the way back is gone, or a restart would run a binary that cannot read it.
		trying := w.state
		if err := w.become(trying.Passed()); err != nil {
			return new(trying.Failed(fmt.Sprintf("its disk does not take the note of the upgrade: %v", err), false))
		}
		return &w.state
	case now.Sub(w.appBegan) >= w.Probation:
		_ = w.become(w.state.Passed()) // if that is not saved, the next start only repeats the probation
	}
	return nil
}
