package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release/rollout"
	"github.com/luat-go/luat-go/internal/storage/archive"
	"github.com/luat-go/luat-go/internal/storage/durable"
	"github.com/luat-go/luat-go/internal/storage/series"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

// restore is a backup that has been verified, and unpacked as the next generation.
type restore struct {
	state luaapp.State
	done  chan rollout.EndRestore

	// The runner sets these before done.
	refused error
	aside   string
}

func (s *server) serveRestore(ctx context.Context, call mesh.Call, signed trust.Signed) ([]byte, error) {
	request, grant, err := authorize[protocol.Restore](s, protocol.MethodRestore, signed)
	if err != nil {
		return nil, err
	}
	in := s.instance.Load()
	if in == nil {
		return nil, errNoApp
	} else if in.dir == "" {
		return nil, errors.New("it has no home in which to keep what a restore replaces")
	}
	if !s.restoring.TryLock() {
		return nil, errors.New("a backup or another restore is under way; try again after it")
	}
	defer s.restoring.Unlock()
	s.log.Info("restore", "publisher", grant.Name, "from", request.Author)

	file, feed := io.Pipe()
	defer file.Close()
	go func() {
		feed.CloseWithError(s.mesh.StreamBulk(ctx, call.From, protocol.MethodArchive, []byte(request.Nonce), func(part []byte) error {
			_, err := feed.Write(part)
			return err
		}))
	}()
	aside, err := in.restoreFrom(ctx, io.LimitReader(file, request.Size), request.Sum)
	if errors.Is(err, fault.ErrBadInput) {
		return wire.Marshal(protocol.Restored{Refused: err.Error()}), nil
	} else if err != nil {
		s.log.Warn("the restore failed", "error", err)
		return nil, err
	}
	s.log.Info("restored a backup", "replaced", aside)
	return wire.Marshal(protocol.Restored{Aside: aside}), nil
}

// restoreFrom returns where the replaced data is kept.
func (in *instance) restoreFrom(ctx context.Context, file io.Reader, sum []byte) (aside string, err error) {
	var current generation
	err = in.saver.locked(ctx, func() error {
		current = in.saver.states.record.Generation
		return in.saver.checkpoint(syncAlways)
	})
	if err == nil {
		err = in.keepOnly(current)
	}
	if err != nil {
		return "", unchanged(err)
	}
	state, err := in.unpack(file, sum, current+1)
	if err != nil {
		in.cleanUp(current)
		return "", unchanged(err)
	}

	// From here on the command's leaving changes nothing. If the node stops, its next start cleans up.
	asked := &restore{state: state, done: make(chan rollout.EndRestore, 1)}
	var end rollout.EndRestore
	for to, ended := in.restores, false; !ended; {
		select {
		case to <- asked:
			to = nil
		case end = <-asked.done:
			ended = true
		case <-in.ctx.Done():
			return "", errors.New("it stopped meanwhile, and has either all of its old data or all of the backup's")
		}
	}
	switch {
	case asked.refused != nil:
		in.cleanUp(current)
		return "", asked.refused
	case end.Err != rollout.Error{}:
		in.cleanUp(current)
		return "", unchanged(errors.New(strings.TrimSpace(end.Err.Text + "\n" + end.Err.Traceback)))
	case !end.Saved:
		return "", fmt.Errorf("it runs on the backup, but has not saved that yet, so a restart may bring back its old data; see `luat-go status`; the old data is also in %s", asked.aside)
	}
	in.cleanUp(current + 1)
	if err := in.store.Dismiss(); err != nil {
		in.log.Warn("cannot end the notice of a damaged store", "error", err)
	}
	return asked.aside, nil
}

func unchanged(err error) error {
	if errors.Is(err, fault.ErrBadInput) {
		return err
	}
	return fmt.Errorf("its data is unchanged: %w", err)
}

func (in *instance) cleanUp(g generation) {
	if err := in.keepOnly(g); err != nil {
		in.log.Warn("cannot clean up after a restore", "error", err)
	}
}

// unpack makes the series and the folder of generation g durable, and returns the state that goes with them.
func (in *instance) unpack(file io.Reader, sum []byte, g generation) (none luaapp.State, err error) {
	backup, err := archive.NewReader(file)
	if err != nil {
		return none, err
	} else if backup.App != in.app {
		return none, fault.Inputf("it is of the app %q, and the node runs %q", backup.App, in.app)
	}
	contents, err := backup.Unpack(func(records map[string][]byte) error {
		changes := make(map[string][]byte, len(records))
		for key, value := range records {
			if err := series.CheckRecord(key, value); err != nil {
				return fault.Input(err)
			}
			changes[g.seriesPrefix(in.app)+key] = value
		}
		return in.store.Write(changes) // the commit of the generation syncs them
	}, in.folder().parked(g))
	if err != nil {
		return none, err
	} else if !bytes.Equal(contents.Sum, sum) {
		return none, fault.Inputf("the node was sent another file than the one that was signed")
	}
	state, err := wire.Unmarshal[luaapp.State](contents.State)
	if err != nil || state.Data == nil {
		return none, fault.Inputf("it holds no state that can be read")
	}
	return state, nil
}

func (r *runner) checkBackup(a rollout.CheckBackup) rollout.Event {
	v, err := r.load(r.ctx, a.Target)
	r.loaded = v
	if err == nil && len(v.Lacks(r.restore.state)) > 0 {
		err = fault.Inputf("its state has had the migration to %v, and the node runs %v; update the node first", v.Lacks(r.restore.state)[0], v.Version)
		r.restore.refused = err
	}
	return rollout.BackupChecked{Err: r.describeError(err)}
}

// replace is initialize on the backup's data, in place of latest. The caller holds the saver, whose next checkpoint commits it.
func (r *runner) replace(a rollout.Start, latest luaapp.State) (*version, error) {
	// The last answers leave before their sockets close. No program or open file may stay with the old folder.
	if err := r.saver.checkpoint(syncAlways); err != nil {
		return nil, err
	}
	r.library.EndLeases()
	var aside string
	latest, err := r.saver.states.encoded(latest)
	if err == nil {
		aside, err = r.keepAside(latest)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot keep it aside: %w", err)
	}
	states, folder := r.saver.states, r.folder()
	old, next := states.record.Generation, states.record.Generation+1
	r.series.Switch(next.seriesPrefix(r.app))
	var v *version
	if err = folder.exchange(old, next); err == nil {
		v, err = r.initialize(a, r.restore.state)
	}
	if err != nil {
		r.series.Switch(old.seriesPrefix(r.app))
		r.library.EndLeases()
		if stuck := folder.undo(old); stuck != nil {
			r.stop(fmt.Errorf("cannot put the app's folder back after a failed restore; the next start tries again: %w", stuck))
			return nil, err
		}
		return nil, errors.Join(err, os.Remove(aside))
	}
	// The state is set here too, since a version that fails at once takes no checkpoint.
	states.record.Generation, r.saver.mustSync, r.restore.aside = next, true, aside
	states.dropBefore()
	states.setLatest(r.restore.state)
	return v, nil
}

// keepAside writes a backup of the halted app, and returns its path. It replaces no earlier one.
func (in *instance) keepAside(state luaapp.State) (path string, err error) {
	dir := in.folder().asides()
	if err := errors.Join(os.MkdirAll(dir, 0o700), durable.Sync(filepath.Dir(dir))); err != nil {
		return "", err
	}
	for n := 1; err == nil; n++ {
		path = filepath.Join(dir, fmt.Sprintf("%d.tar", n))
		_, err = os.Lstat(path)
	}
	snapshot := in.series.Snapshot()
	defer snapshot.Close()
	return path, durable.WriteFile(path, func(file *os.File) error { return in.writeBackup(file, state, snapshot) })
}
