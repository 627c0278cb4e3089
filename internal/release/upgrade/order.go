// Package upgrade decides which luat-go binary a node runs. A publisher signs an [Order], the node fetches its
// binary and stops, and the node's launcher tries that binary on probation. Nothing here reads a clock or does I/O.
package upgrade

import (
	"cmp"
	"encoding/hex"
	"errors"
	"regexp"
	"slices"
	"strconv"

	"github.com/Masterminds/semver/v3"

	"github.com/luat-go/luat-go/internal/record"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	// MaxSize bounds a binary.
	MaxSize = 256 << 20
	// MaxBinaries bounds the platforms of an order.
	MaxBinaries = 8

	// Kind is that of the records that hold an Order. One with a Node is for that node, and is the stronger.
	Kind = record.Upgrade
)

// Binary is one build of luat-go.
type Binary struct {
	// Platform is like "linux/arm64", and Store the number of the store format that it writes.
	Platform string `msgpack:"Platform"`
	Version  string `msgpack:"Version"`
	Store    int    `msgpack:"Store"`
	// Hash and Size are zero for the installed command.
	Hash blob.Hash `msgpack:"Hash"`
	Size int64     `msgpack:"Size"`
}

// Kept reports whether the binary is one in the node's home, and not the installed command.
func (b Binary) Kept() bool { return b.Hash != blob.Hash{} }

// Order tells nodes to take one of its binaries, which are all of one version. With none it tells them to go back.
type Order struct {
	// ID is that of the record, so each `upgrade` is a new order.
	ID string `msgpack:"-"`
	// Selected says that the record is for one node.
	Selected bool     `msgpack:"-"`
	Binaries []Binary `msgpack:"Binaries"`
	// Replaces is the highest version that gives way to the binaries, or the version to go back from.
	Replaces string `msgpack:"Replaces"`
	// Force allows another store format, and does not ask the app's ready hook.
	Force bool `msgpack:"Force"`
	// Source is the id of the command, which serves the binaries while it runs.
	Source string `msgpack:"Source"`
}

// Version is that of the order's binaries, or "" if it has none.
func (o Order) Version() string {
	if len(o.Binaries) == 0 {
		return ""
	}
	return o.Binaries[0].Version
}

// Allows reports whether a probation may go on: it is this order's, or this order has the same binary.
func (o Order) Allows(t Trial) bool { return o.ID == t.Order || slices.Contains(o.Binaries, t.Binary) }

// OrderFor returns the order that holds for a node. Its ID is empty if there is none.
func OrderFor(set *record.Set, node string) Order {
	return OrderIn(cmp.Or(set.Get(record.Key{Kind: Kind, Node: node}), set.Get(record.Key{Kind: Kind})))
}

// OrderIn returns the order of a record, or the zero one if it is nil or malformed.
func OrderIn(r *record.Record) Order {
	if r == nil {
		return Order{}
	}
	o, err := parseOrder(r.Value)
	if err != nil {
		return Order{}
	}
	o.ID, o.Selected = hex.EncodeToString(r.ID[:]), r.Node != ""
	return o
}

func parseOrder(data []byte) (Order, error) {
	o, err := wire.Unmarshal[Order](data)
	unfit := func(b Binary) bool { return !b.Kept() || b.Size <= 0 || b.Size > MaxSize || b.Version != o.Version() }
	if err == nil && (len(o.Binaries) > MaxBinaries || slices.ContainsFunc(o.Binaries, unfit)) {
		err = errors.New("its list of binaries is malformed")
	}
	return o, err
}

// snapshot matches the build metadata that `make dist` gives a commit with no tag.
var snapshot = regexp.MustCompile(`^r(\d+)`)

// IsVersion reports whether Compare can place a version.
func IsVersion(text string) bool {
	_, err := semver.NewVersion(text)
	return err == nil
}

// Compare orders versions as semver does, and then snapshots by their count of commits. Any other text is lowest.
func Compare(a, b string) int {
	parse := func(text string) (version *semver.Version, commits int) {
		version, err := semver.NewVersion(text)
		if err != nil {
			return semver.New(0, 0, 0, "0", ""), -1
		}
		if match := snapshot.FindStringSubmatch(version.Metadata()); match != nil {
			commits, _ = strconv.Atoi(match[1]) // too many digits give the largest int
		}
		return version, commits
	}
	versionA, commitsA := parse(a)
	versionB, commitsB := parse(b)
	return cmp.Or(versionA.Compare(versionB), cmp.Compare(commitsA, commitsB))
}
