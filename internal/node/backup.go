package node

import (
	"bufio"
	"context"
	"errors"
	"io"

	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/archive"
	"github.com/luat-go/luat-go/internal/storage/series"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

var errNoApp = errors.New("it has not run an app yet; give it one first, with `luat-go run FILE` or `luat-go publish --new FILE`")

// serveBackup holds the app up only while its state is copied.
func (s *server) serveBackup(ctx context.Context, call mesh.Call, signed trust.Signed) ([]byte, error) {
	request, grant, err := authorize[protocol.Request](s, protocol.MethodBackup, signed)
	if err != nil {
		return nil, err
	}
	in := s.instance.Load()
	if in == nil {
		return nil, errNoApp
	}
	if !s.restoring.TryRLock() {
		return nil, errors.New("a restore is under way; try again after it")
	}
	defer s.restoring.RUnlock()
	s.log.Info("backup", "publisher", grant.Name, "from", request.Author)
	var snapshot *series.Snapshot
	defer func() { snapshot.Close() }()
	state, err := in.saver.copyState(ctx, func() {
		snapshot.Close() // of a try that a swap cut short
		snapshot = in.series.Snapshot()
	})
	if err != nil {
		return nil, err
	} else if state.Data == nil {
		return nil, errNoApp
	}
	return nil, in.writeBackup(call, state, snapshot)
}

func (in *instance) writeBackup(to io.Writer, state luaapp.State, snapshot *series.Snapshot) error {
	buffered := bufio.NewWriterSize(stoppable{in.ctx, to}, mesh.StreamItem)
	err := archive.Write(buffered, archive.Source{
		Header: archive.Header{App: in.app, Version: state.Version.String(), Node: in.config.Name, Time: in.clock.Now().UTC()},
		State:  wire.Marshal(state), Series: snapshot.Each, Dir: in.dir,
	})
	if err != nil {
		return err
	}
	return buffered.Flush()
}

// stoppable fails once ctx has ended, so that a large backup does not hold up the node's stop.
type stoppable struct {
	ctx context.Context
	to  io.Writer
}

func (s stoppable) Write(p []byte) (int, error) {
	if s.ctx.Err() != nil {
		return 0, errStopping
	}
	return s.to.Write(p)
}
