package luart

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"slices"

	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/node"
	"github.com/luat-go/luat-go/internal/storage/binaries"
	"github.com/luat-go/luat-go/internal/storage/home"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	"github.com/luat-go/luat-go/internal/storage/store"
	"github.com/luat-go/luat-go/internal/vitals"
)

// nodeHome is what a node holds of its home: the fleet, its own directory and its log.
type nodeHome struct {
	fleet   *home.Fleet
	dir     *home.NodeDir
	book    *logbook.Book
	tempDir string // the whole home of a local node
}

func openHome(ctx context.Context, config Config, book *logbook.Book) (h *nodeHome, err error) {
	h = &nodeHome{book: book}
	options := access.Options{Home: config.Home, Fleet: config.Fleet, Logger: config.Logger}
	if config.Local {
		if h.tempDir, err = os.MkdirTemp("", "luat-local-"); err != nil {
			return nil, err
		}
		options = access.Options{Home: h.tempDir}
	}
	switch {
	case config.Join != "":
		h.fleet, err = options.Join(config.Join, false)
	case config.hasApp():
		h.fleet, err = options.OpenOrCreate()
	default:
		h.fleet, err = options.Open()
	}
	claim := (*home.Fleet).Claim
	if launch := node.LaunchOf(ctx); launch != nil {
		claim = launch.Claim
	}
	if err == nil {
		h.dir, err = claim(h.fleet, config.Name)
	}
	if err != nil {
		return nil, errors.Join(access.HomeError(err), os.RemoveAll(h.tempDir))
	}
	book.KeepIn(h.dir.Dir)
	return h, nil
}

// reopenHome opens the home for a node whose file does not build, if the node has a release to run in its place.
// A file that it was not started with before may be a mistyped path or, on a lone machine, another app.
func reopenHome(ctx context.Context, config Config, book *logbook.Book, found bool) *nodeHome {
	if config.Local || config.File == "" || config.Watch && !found {
		return nil
	}
	if _, err := (access.Options{Home: config.Home, Fleet: config.Fleet}).Open(); err != nil {
		return nil
	}
	h, err := openHome(ctx, config, book)
	if err != nil {
		return nil
	}
	hasOthers := !h.fleet.Founded() || len(h.fleet.Addrs()) > 0
	if h.dir.HasRun() && (h.dir.Source() == config.absoluteFile() || found && hasOthers) {
		return h
	}
	_ = h.close() // the file's error says more
	return nil
}

// configure gives a node its identity, its store and the callbacks that keep the home up to date.
func (h *nodeHome) configure(settings *node.Config, log *slog.Logger) (err error) {
	if settings.Revocations, err = h.fleet.Revocations(); err != nil {
		return access.HomeError(err)
	}
	settings.Membership, settings.Key, settings.Name = h.fleet.Membership(), h.dir.Key, h.dir.Name
	settings.Hints, settings.DataDir = slices.Concat(h.fleet.LocalAddrs(), h.fleet.Addrs()), h.dir.DataDir
	settings.Notice = cmp.Or(settings.Notice, h.dir.Notice())
	settings.Runtime, settings.Vitals = vitals.ThisRuntime(), func() vitals.Machine { return vitals.Read(h.dir.Dir) }
	settings.Revoked = access.SaveRevocations(h.fleet, log)
	settings.Heard = access.RememberReleases(h.fleet)
	settings.Located = func(own, neighbours []string) {
		err := h.dir.Announce(own)
		if err == nil && len(neighbours) > 0 {
			err = h.fleet.RememberAddrs(neighbours)
		}
		if err != nil {
			log.Debug("could not save addresses in the home", "error", err)
		}
	}
	settings.Binaries = binaries.In(h.dir.Dir)
	if launch := settings.Launch; launch != nil {
		if settings.Runtime.Version = launch.Self.Version; launch.OnCopy {
			return runOnCopy(settings, h.dir.Dir)
		}
	}
	settings.Store, err = store.Open(h.dir.Dir)
	return err
}

func (h *nodeHome) close() error {
	h.book.Close()
	return errors.Join(h.dir.Release(), os.RemoveAll(h.tempDir)) // an empty path is nothing to remove
}
