package node

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

// The records of a node that belong to no one app.
const (
	keyNode    = "node"
	keyMembers = "members"
)

const (
	recordFormat = 1
	smallFleet   = 16
	housePeriod  = 5 * time.Second
	housePause   = 500 * time.Millisecond
)

type nodeRecord struct {
	Format       int                  `msgpack:"Format"`
	App          string               `msgpack:"App"` // the one that ran last
	Announcement catalog.Announcement `msgpack:"News"`
	// Seeded are the apps whose files a command left here, though this node may not run them.
	Seeded []string `msgpack:"Seeded"`
}

// savedNode is what the store holds of those records.
type savedNode struct {
	wantedApp string
	hasRun    bool

	mu      sync.Mutex
	record  []byte
	members uint64
	located []string
}

func readRecord[T any](n *Node, key string, format func(T) int) (record T, found bool, err error) {
	data, err := n.store.Get(key)
	if err == nil && data != nil {
		if record, err = wire.Unmarshal[T](data); err == nil && format(record) > recordFormat {
			err = fmt.Errorf("it has format %d, from a newer luat-go; upgrade this one", format(record))
		}
	}
	if err != nil {
		return record, false, fmt.Errorf("the node's record %q: %w", key, err)
	}
	return record, data != nil, nil
}

func (n *Node) loadRecords() (members []byte, err error) {
	record, _, err := readRecord(n, keyNode, func(r nodeRecord) int { return r.Format })
	if err != nil {
		return nil, err
	}
	// What was accepted once stays known, so that a revocation alone never takes a node's app away.
	for _, raw := range record.Announcement.Releases {
		if r, err := release.Verify(raw, n.config.Membership.Fleet); err == nil {
			n.catalog.Keep(r)
		} else {
			n.log.Warn("refused a stored release", "error", err)
		}
	}
	if _, err := n.catalog.Merge(catalog.Announcement{Revocations: record.Announcement.Revocations}); err != nil {
		return nil, fmt.Errorf("the node's record %q: %w", keyNode, err)
	}
	n.supply.seeded = record.Seeded
	n.saved.wantedApp = cmp.Or(n.config.App, record.App)
	app, found, err := n.readApp(n.saved.wantedApp)
	if err != nil {
		return nil, err
	}
	if record.App != "" && record.App != n.saved.wantedApp && !found {
		n.log.Warn(fmt.Sprintf("this node last ran the app %q, and %q is another, with no state; if they are one app, put name = %[1]q in its table", record.App, n.saved.wantedApp))
	}
	n.saved.hasRun = found && app.Standing.Begun()
	// Until the app is back, others keep this node in their groups.
	n.board.description.App, n.board.description.Exports = n.saved.wantedApp, app.Exports
	n.board.status.App = n.saved.wantedApp
	return n.store.Get(keyMembers)
}

// saveRecords commits changes, together with whatever is new in the node's own records.
func (n *Node) saveRecords(changes map[string][]byte) error {
	saved := &n.saved
	saved.mu.Lock()
	defer saved.mu.Unlock()
	record := wire.Marshal(nodeRecord{recordFormat, n.Status().App, n.catalog.Announcement(), n.supply.seededApps()})
	if !bytes.Equal(record, saved.record) {
		changes[keyNode] = record
	}
	members := n.mesh.Changes()
	if members != saved.members {
		changes[keyMembers] = n.mesh.Snapshot()
	}
	if len(changes) == 0 && !n.supply.uncommitted.Load() {
		return nil
	}
	n.supply.uncommitted.Store(false)
	if err := n.store.Commit(changes); err != nil {
		n.supply.uncommitted.Store(true)
		return err
	}
	saved.record, saved.members = record, members
	return nil
}

// keepHouse saves what the node has learnt where no checkpoint does so first, and prunes the store.
func (n *Node) keepHouse() {
	defer n.locate()
	for {
		// The pause lets a swap's checkpoint carry the news, and folds a burst into one transaction.
		if clock.Sleep(n.ctx, n.clock, housePause) != nil {
			return
		}
		n.locate()
		// A full disk is reported by the checkpoints, which meet it too.
		if n.saveRecords(map[string][]byte{}) == nil && n.supply.worthPruning() {
			n.supply.prune()
		}
		period, stop := clock.After(n.clock, housePeriod)
		select {
		case <-period:
		case <-n.unsaved:
		case <-n.ctx.Done():
		}
		stop()
	}
}

func (n *Node) locate() {
	if n.config.Located == nil {
		return
	}
	own := n.mesh.Addrs()
	var neighbours []string
	members := n.mesh.Members()
	for _, member := range members {
		// In a small fleet any node will do, also one that has just stopped.
		if len(member.Addrs) > 0 && (len(members) <= smallFleet || n.mesh.Adjacent(n.ID(), member.ID)) {
			neighbours = append(neighbours, member.Addrs[0])
		}
	}
	if all := slices.Concat(own, neighbours); !slices.Equal(all, n.saved.located) {
		n.saved.located = all
		n.config.Located(own, neighbours)
	}
}
