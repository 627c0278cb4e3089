package luart

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/storage/binaries"
	"github.com/luat-go/luat-go/internal/storage/store"
)

// runOnCopy changes settings so that the node runs on a copy of its store, and reaches nothing. As in a dry run, its
// env.dir is empty. The next node to prune its binaries removes the copy.
func runOnCopy(settings *node.Config, dir string) (err error) {
	scratch := filepath.Join(string(binaries.In(dir)), "copy")
	data := filepath.Join(scratch, "data")
	if err = errors.Join(os.RemoveAll(scratch), os.MkdirAll(data, 0o700)); err == nil {
		err = store.Copy(dir, scratch)
	}
	if err != nil {
		return fmt.Errorf("cannot copy the store: %w", err)
	}
	settings.Network, settings.MDNS, settings.Relay, settings.Peers, settings.Hints = nullNetwork{}, false, "", nil, nil
	settings.Machine, settings.DataDir = &hostlib.Null{Scratch: data}, func(string) (string, error) { return data, nil }
	settings.Binaries, settings.Located = "", nil
	settings.Store, err = store.Open(scratch)
	return err
}
