package home

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	rememberedFile = "peers"
	inviterFile    = "inviter"
	announcedFile  = "listening"
	maxRemembered  = 32
)

// Addrs returns where peers may be: the addresses in the tokens that this home
// joined with, then the remembered ones, the latest first.
func (f *Fleet) Addrs() []string {
	return distinct(readAddrs(f.path(inviterFile)), f.membership.Addrs, readAddrs(f.path(rememberedFile)))
}

// RememberAddrs adds addresses at which peers were met. The latest 32 are kept.
func (f *Fleet) RememberAddrs(addrs []string) error {
	return f.home.locked(func() error {
		old := readAddrs(f.path(rememberedFile))
		all := distinct(addrs, old)
		all = all[:min(len(all), maxRemembered)]
		if slices.Equal(all, old) {
			return nil
		}
		return writeAddrs(f.path(rememberedFile), all)
	})
}

// noteInviter keeps the addresses of a token that changed nothing else.
func (f *Fleet) noteInviter(addrs []string) {
	path := f.path(inviterFile)
	known := distinct(readAddrs(path), f.membership.Addrs)
	if len(distinct(known, addrs)) > len(known) {
		_ = writeAddrs(path, addrs) // A full disk must not stop a node that has joined before.
	}
}

// LocalAddrs returns what the nodes that now run from this home have announced.
func (f *Fleet) LocalAddrs() []string {
	entries, _ := os.ReadDir(f.path(nodesDir)) // No folder, no nodes.
	var addrs []string
	for _, entry := range entries {
		dir := f.path(nodesDir, entry.Name())
		probe := flock.New(filepath.Join(dir, announcedLock), flock.SetFlag(os.O_RDONLY))
		free, err := probe.TryRLock()
		_ = probe.Close()
		if err == nil && !free {
			addrs = append(addrs, readAddrs(filepath.Join(dir, announcedFile))...)
		}
	}
	return distinct(addrs)
}

// readAddrs reads a file that cannot be used as empty: addresses are only hints.
func readAddrs(path string) []string {
	content, _ := readSealed(path)
	var addrs []string
	for r := wire.NewReader(content); len(r.Rest()) > 0; {
		addrs = append(addrs, r.Text())
	}
	return addrs
}

func writeAddrs(path string, addrs []string) error {
	var content []byte
	for _, addr := range addrs {
		content = wire.AppendBytes(content, addr)
	}
	return replace(path, seal(filepath.Base(path), content), false)
}

func distinct(lists ...[]string) []string {
	seen := map[string]bool{"": true}
	return slices.DeleteFunc(slices.Concat(lists...), func(addr string) bool {
		repeated := seen[addr]
		seen[addr] = true
		return repeated
	})
}
