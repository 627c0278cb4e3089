package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/archive"
	"github.com/luat-go/luat-go/internal/wire"
)

// Backup is a backup's file that has been read through and found whole.
type Backup struct {
	archive.Header
	Size  int64
	Files int

	file io.ReaderAt
	sum  []byte
}

// CheckBackup reads file to its end.
func CheckBackup(file io.ReaderAt) (Backup, error) {
	all := io.NewSectionReader(file, 0, 1<<62)
	reader, err := archive.NewReader(all)
	if err != nil {
		return Backup{}, err
	}
	contents, err := reader.Unpack(nil, "")
	if err != nil {
		return Backup{}, err
	}
	size, err := all.Seek(0, io.SeekCurrent)
	return Backup{reader.Header, size, contents.Files, file, contents.Sum}, err
}

// Backup writes a backup of the node's app.
func (p *Publisher) Backup(ctx context.Context, node mesh.Member, to io.Writer) error {
	_, signed, err := sign(ctx, p, node.ID, protocol.MethodBackup, func(r protocol.Request) protocol.Request { return r })
	if err == nil {
		err = p.nodes.mesh.StreamBulk(ctx, node.ID, protocol.MethodBackup, signed, func(part []byte) error {
			_, err := to.Write(part)
			return err
		})
	}
	return backupError("back up", node, err, "")
}

// Restore gives a backup to the node, and returns where on its machine the replaced data is kept.
func (p *Publisher) Restore(ctx context.Context, node mesh.Member, backup Backup) (aside string, err error) {
	request, signed, err := sign(ctx, p, node.ID, protocol.MethodRestore, func(r protocol.Request) protocol.Restore {
		return protocol.Restore{Request: r, Sum: backup.sum, Size: backup.Size}
	})
	if err != nil {
		return "", backupError("restore", node, err, "")
	}
	key := offeredBackup{node.ID, request.Nonce}
	p.backups.Store(key, backup)
	defer p.backups.Delete(key)
	reply, err := p.nodes.mesh.Request(ctx, node.ID, protocol.MethodRestore, signed)
	if err != nil {
		return "", backupError("restore", node, err, ", and has either all of its old data or all of the backup's; its log says which")
	}
	restored, err := wire.Unmarshal[protocol.Restored](reply)
	if restored.Refused != "" {
		err = fault.Inputf("%s refused the backup: %s", node.Name, restored.Refused)
	}
	return restored.Aside, err
}

func backupError(verb string, node mesh.Member, err error, ifLost string) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, mesh.ErrUnknownMethod):
		return fmt.Errorf("cannot %s %s: its luat-go is too old for that; upgrade it first", verb, node.Name)
	case errors.Is(err, mesh.ErrUnreachable):
		return fault.Unreachablef("%s went out of reach%s", node.Name, ifLost)
	}
	return fmt.Errorf("cannot %s %s: %w", verb, node.Name, err)
}

type offeredBackup struct{ node, nonce string }

// offeredBackups serves each Backup that is being restored, once, to its node.
type offeredBackups struct{ sync.Map }

func (o *offeredBackups) serve(_ context.Context, call mesh.Call) ([]byte, error) {
	offered, _ := o.LoadAndDelete(offeredBackup{call.From, string(call.Payload)})
	backup, ok := offered.(Backup)
	if !ok {
		return nil, errors.New("no backup is on offer to this node")
	}
	_, err := io.Copy(call, io.NewSectionReader(backup.file, 0, backup.Size))
	return nil, err
}
