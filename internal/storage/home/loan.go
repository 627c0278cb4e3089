package home

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/gofrs/flock"
)

// Loan lets a node use a folder that its launcher holds, in this process or another. It may only gain fields.
type Loan struct {
	Fleet    string `msgpack:"Fleet"` // an id
	Name     string `msgpack:"Name"`
	Dir      string `msgpack:"Dir"`
	Numbered bool   `msgpack:"Numbered"`
	Notice   string `msgpack:"Notice"`
}

// Loan describes the folder for Borrow.
func (d *NodeDir) Loan() Loan { return Loan{d.fleet, d.Name, d.Dir, d.Numbered, d.notice} }

// Borrow is Claim for a folder that stays held after Release.
func (l Loan) Borrow() (*NodeDir, error) {
	d := &NodeDir{
		Name: l.Name, Dir: l.Dir, Numbered: l.Numbered, fleet: l.Fleet, notice: l.Notice,
		announced: flock.New(filepath.Join(l.Dir, announcedLock)),
	}
	// The node of a launcher that was killed outlives it by a moment. If this cannot wait for that, the store's own lock tells.
	if d.announced.Lock() == nil {
		_ = d.announced.Unlock()
	}
	return d.open()
}

// AnyNodeHas reports whether the folder of any node, in any fleet, holds a file of that name.
func (h *Home) AnyNodeHas(name string) bool {
	found, _ := fs.Glob(os.DirFS(h.fleetsDir()), path.Join("*", nodesDir, "*", name)) // the pattern is valid
	return len(found) > 0
}
